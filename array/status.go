package array

import (
	"fmt"
	"slices"
	"strconv"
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
	Growth       int64 // the bytes of chunks that Grow would add, as of the last Measure
	Kind         Kind
	Host         string // as in DeviceInfo: for the system's own disks, the block device underneath, such as "sda"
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
			OldCopy: d.behind && d.state == Online, Size: d.size, Chunks: d.chunks.Load(), Free: d.free(),
			AwaitedUntil: d.awaitedUntil(), Holds: d.reuse.holds, Growth: a.growth(d),
			Kind: d.info.Kind, Host: d.info.Host, Rotational: d.info.Rotational, Direct: d.info.Direct,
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
	var behind, resized []string
	for _, d := range a.members() {
		if d.state == Online {
			infos, resized = append(infos, d.info), append(resized, a.shrinkWarnings(d)...)
		}
		if d.state == Online && d.behind {
			behind = append(behind, fmt.Sprintf("disk %q has lost writes that it acknowledged, or is an old copy; run a scrub", d.info.Path))
		}
	}
	return slices.Concat(warningsFor(infos), behind, resized)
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
