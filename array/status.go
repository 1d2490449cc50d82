package array

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"
)

// State says whether a disk is in service, and if not, why.
type State uint8

// The states of a disk.
const (
	Online  State = iota
	Offline       // taken out on purpose; lasts across mounts
	Missing       // not found at assembly
	Failed        // dropped since assembly
)

func (s State) String() string { return nameOf(int(s), "online", "offline", "missing", "failed") }

// Risk is how likely a disk is to fail.
type Risk uint8

// The levels of risk. A new disk is RiskLow.
const (
	RiskVeryLow Risk = iota
	RiskLow
	RiskHigh
)

func (r Risk) String() string { return nameOf(int(r), "very-low", "low", "high") }

func nameOf(i int, names ...string) string {
	if i < len(names) {
		return names[i]
	}
	return strconv.Itoa(i)
}

// DiskStatus describes a member.
type DiskStatus struct {
	ID      DiskID
	UUID    uuid.UUID
	Path    string // that it has, or last had
	State   State
	Since   time.Time // for an absent disk, this lasts across mounts
	LeftOut bool      // missing, but connected: see NoteLeftOut
	OldCopy bool      // online, and lacks writes that it acknowledged; CheckLabels with repair clears it
	Cause   string    // why it failed, or is missing although connected
	Holds   string    // what other software had put on an absent disk when it was last seen
	// AwaitedUntil is set while the disk is online and silent, and calls wait for it.
	AwaitedUntil time.Time

	Size         int64 // bytes
	Chunks, Free int64
	Kind         Kind
	Rotational   bool
	Direct       bool

	Domain     string
	Risk       Risk
	RiskPinned bool // set by the administrator, not derived
	Leaving    bool

	ReadErrors, WriteErrors, ChecksumErrors uint64 // lasting

	Reads, Writes, Flushes  uint64 // system calls since assembly
	ReadBytes, WrittenBytes uint64
	Latency                 time.Duration // of recent reads and writes
}

// Disks describes the members, by ascending ID.
func (a *Array) Disks() []DiskStatus {
	a.mu.Lock()
	defer a.mu.Unlock()
	members := a.members()
	all := make([]DiskStatus, 0, len(members))
	for _, d := range members {
		c := &d.counters
		all = append(all, DiskStatus{
			ID: d.id, UUID: d.uuid, Path: d.info.Path, State: d.state, Since: d.since, Cause: d.cause, LeftOut: d.leftOut && d.state == Missing,
			OldCopy: d.behind && d.state == Online, Size: d.size, Chunks: d.chunks, Free: d.free(),
			AwaitedUntil: d.awaitedUntil(), Holds: d.reuse.holds,
			Kind: d.info.Kind, Rotational: d.info.Rotational, Direct: d.info.Direct,
			Domain: d.settings.domain, Risk: d.settings.risk, RiskPinned: d.settings.riskPinned, Leaving: d.settings.leaving,
			ReadErrors: c.readErrors.Load(), WriteErrors: c.writeErrors.Load(), ChecksumErrors: c.checksumErrors.Load(),
			Reads: c.reads.Load(), Writes: c.writes.Load(), Flushes: c.flushes.Load(),
			ReadBytes: c.readBytes.Load(), WrittenBytes: c.writtenBytes.Load(), Latency: time.Duration(c.latency.Load()),
		})
	}
	return all
}

// Ignored returns the devices given to Assemble that it could not use.
func (a *Array) Ignored() []Absent { return slices.Clone(a.ignored) }

// Warnings returns, as sentences, what weakens the array without degrading it.
func (a *Array) Warnings() []string {
	a.mu.Lock()
	defer a.mu.Unlock()
	var infos []DeviceInfo
	var behind []string
	for _, d := range a.members() {
		if d.state == Online {
			infos = append(infos, d.info)
		}
		if d.state == Online && d.behind {
			behind = append(behind, fmt.Sprintf("disk %q has lost writes that it acknowledged, or is an old copy; run a scrub", d.info.Path))
		}
	}
	return append(warningsFor(infos), behind...)
}

// DeviceWarnings returns what Warnings would say of an array of these devices.
func DeviceWarnings(devs []Device) []string {
	infos := make([]DeviceInfo, len(devs))
	for i, dev := range devs {
		infos[i] = dev.Info()
	}
	return warningsFor(infos)
}

func warningsFor(infos []DeviceInfo) []string {
	var hosts, buffered []string
	warnings := sectorWarnings(infos)
	guests := make(map[string][]string)
	for _, info := range infos {
		if guests[info.Host] == nil {
			hosts = append(hosts, info.Host)
		}
		guests[info.Host] = append(guests[info.Host], info.Path)
		if !info.Direct {
			buffered = append(buffered, info.Path)
		}
	}
	for _, host := range hosts {
		if host != "" && len(guests[host]) > 1 {
			warnings = append(warnings, fmt.Sprintf("disks %s share one device (%s), and would be lost together", quoteAll(guests[host]), host))
		}
	}
	if len(buffered) > 0 {
		warnings = append(warnings, "direct I/O is refused, so the page cache is used, for "+quoteAll(buffered))
	}
	return warnings
}

// Find returns the member with the given ID, UUID, or present or last path.
func (a *Array) Find(idOrPath string) (DiskID, error) {
	disks := a.Disks()
	word := strings.TrimSpace(idOrPath)
	number, notNumber := strconv.ParseUint(word, 10, 16)
	name, notUUID := uuid.Parse(word)
	for _, d := range disks {
		if notNumber == nil && d.ID == DiskID(number) || notUUID == nil && d.UUID == name {
			return d.ID, nil
		}
	}
	matches := a.atPath(disks, absolute(idOrPath))
	switch {
	case len(matches) == 0 || word == "":
		return 0, &DiskError{idOrPath, ErrNotMember, "is not in this array", "give an ID or a path that the status lists"}
	case len(matches) > 1:
		return 0, &DiskError{idOrPath, ErrInvalid, fmt.Sprintf("could mean any of disks %v", matches), "give its ID"}
	}
	return matches[0], nil
}

// atPath prefers the disk that has a path to those that once had it.
func (a *Array) atPath(disks []DiskStatus, path string) []DiskID {
	var matches []DiskID
	for _, d := range disks {
		if d.Path == path && d.State == Online {
			return []DiskID{d.ID}
		} else if d.Path == path {
			matches = append(matches, d.ID)
		}
	}
	if len(matches) > 0 {
		return matches
	}
	paths := []string{path}
	for _, d := range disks {
		paths = append(paths, d.Path)
	}
	targets := gather(len(paths), closeWait, func(i int) string { return resolve(paths[i], OpenOptions{}).identity }, nil)
	for i, d := range disks {
		if same := targets[0] != "" && targets[i+1] == targets[0]; same && d.State == Online {
			return []DiskID{d.ID}
		} else if same {
			matches = append(matches, d.ID)
		}
	}
	return matches
}
