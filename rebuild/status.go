package rebuild

import (
	"maps"
	"slices"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/stripe"
)

// A State is the verdict on an array.
type State string

// The states of an array.
const (
	Healthy  State = "healthy"
	Degraded State = "degraded" // all is readable, with less redundancy than it should have
	Damaged  State = "damaged"  // something cannot be read
)

// ArrayPlaceholder stands for the mount point, or the disks, in Status.Next.
const ArrayPlaceholder = "ARRAY"

// Status describes an array at one moment.
type Status struct {
	State    State  `json:"state"`
	UUID     string `json:"uuid"`
	Name     string `json:"name"`
	ReadOnly bool   `json:"read_only"`
	// Survives is how many more disks may be lost, whichever they are.
	Survives int `json:"survives"`
	// DomainsSurvivable is the same for failure domains, once a disk has one.
	DomainsSurvivable *int   `json:"domains_survivable,omitempty"`
	Cause             string `json:"cause"`
	Next              string `json:"next"` // a command to type, if one would help

	Code     string   `json:"code"` // of the default profile
	Layout   string   `json:"layout"`
	CellSize int      `json:"cell_size"`
	Space    Space    `json:"space"`
	Stored   []Stored `json:"stored"`

	Jobs             []Progress    `json:"jobs"` // running and pending
	Disks            []Disk        `json:"disks"`
	Warnings         []string      `json:"warnings"`
	DamagedFiles     []DamagedFile `json:"damaged_files"` // at most 1000
	DamagedFileCount int           `json:"damaged_file_count"`
	Settings         Settings      `json:"settings"`
	LastScrub        time.Time     `json:"last_scrub,omitzero"`
	Fusion           *FusionStatus `json:"fusion,omitempty"`
}

// Space is counted in bytes of files under the default profile, but for the raw figures.
type Space struct {
	Total     int64 `json:"total"`
	Used      int64 `json:"used"`
	Available int64 `json:"available"`
	Raw       int64 `json:"raw"`
	RawFree   int64 `json:"raw_free"`
}

// Stored is the bytes of files under one code.
type Stored struct {
	Code  string `json:"code"`
	Bytes int64  `json:"bytes"`
}

// Disk describes a member of the array.
type Disk struct {
	ID    int       `json:"id"`
	UUID  string    `json:"uuid"`
	Path  string    `json:"path"`  // that it has, or last had
	State string    `json:"state"` // online, offline, missing, failed or stale
	Since time.Time `json:"since"`
	// Holds names what other software has put on the disk, which is therefore left out.
	Holds string `json:"holds,omitempty"`

	Size       int64  `json:"size"`
	Growth     int64  `json:"growth,omitempty"` // the room that ecfs disk grow would add
	Used       int64  `json:"used"`
	Behind     int64  `json:"behind"` // at most this many bytes are still to resync or rebuild
	Rotational bool   `json:"rotational"`
	Leaving    bool   `json:"leaving"`
	Domain     string `json:"domain"`

	Risk       string `json:"risk"` // high, low or very-low
	RiskAuto   bool   `json:"risk_auto"`
	RiskReason string `json:"risk_reason"`

	ReadErrors     uint64 `json:"read_errors"`
	WriteErrors    uint64 `json:"write_errors"`
	ChecksumErrors uint64 `json:"checksum_errors"`

	// These count from when the array was opened.
	ReadBytes      uint64  `json:"read_bytes"`
	WrittenBytes   uint64  `json:"written_bytes"`
	Reads          uint64  `json:"reads"`
	Writes         uint64  `json:"writes"`
	LatencySeconds float64 `json:"latency_seconds"`
}

// Survives returns how many more disks may be lost: the less of what the data
// and the metadata allow.
func (v *Volume) Survives() int { return v.survives(v.Stripes.Redundancy()) }

func (v *Volume) survives(r stripe.Redundancy) int { return max(0, min(r.Survives, v.Meta.Spare())) }

// Status describes the array. It waits for no disk's I/O.
func (v *Volume) Status() Status {
	v.Array.Measure()
	r, disks, fallback := v.Stripes.Redundancy(), v.roster(), v.shape(0).profile
	found := v.quickSurvey(r, disks)
	space, chunk := v.Stripes.Space(0), v.Array.ChunkSize()
	raw, rawFree := disks.chunks()
	s := Status{
		UUID: v.Array.UUID().String(), Name: v.Array.Name(), ReadOnly: v.ReadOnly() || v.Meta.Err() != nil, Survives: v.survives(r),
		Code: fallback.Code().Name(), Layout: fallback.Layout(), CellSize: fallback.CellSize(),
		Space:  Space{Total: space.Total, Used: space.Used, Available: space.Available, Raw: raw * chunk, RawFree: rawFree * chunk},
		Stored: v.storedByCode(r), Jobs: v.listJobs(), Warnings: v.warnings(disks, found),
		DamagedFiles: append([]DamagedFile{}, found.files...), DamagedFileCount: found.fileCount,
		Settings: v.Settings(), Fusion: v.fusionStatus(r),
	}
	for _, d := range disks {
		s.Disks = append(s.Disks, v.describeDisk(d, r.Lacking[d.ID]))
	}
	if at := v.scrubbed.Load(); at != 0 {
		s.LastScrub = time.Unix(at, 0)
	}
	if disks.hasDomains() && found.complete {
		s.DomainsSurvivable = new(min(found.domains, s.Survives))
	}
	s.State, s.Cause, s.Next = v.diagnose(r, disks, found, s.Jobs)
	return s
}

func (v *Volume) describeDisk(d array.DiskStatus, lacking int) Disk {
	chunk, state := v.Array.ChunkSize(), d.State.String()
	if d.State == array.Online && lacking > 0 {
		state = "stale"
	}
	return Disk{
		ID: int(d.ID), UUID: d.UUID.String(), Path: d.Path, State: state, Since: d.Since, Holds: d.Holds,
		Size: d.Size, Growth: d.Growth, Used: (d.Chunks - d.Free) * chunk, Behind: int64(lacking) * chunk,
		Rotational: d.Rotational, Leaving: d.Leaving, Domain: d.Domain,
		Risk: d.Risk.String(), RiskAuto: !d.RiskPinned, RiskReason: v.riskReason(d),
		ReadErrors: d.ReadErrors, WriteErrors: d.WriteErrors, ChecksumErrors: d.ChecksumErrors,
		ReadBytes: d.ReadBytes, WrittenBytes: d.WrittenBytes, Reads: d.Reads, Writes: d.Writes, LatencySeconds: d.Latency.Seconds(),
	}
}

func (v *Volume) storedByCode(r stripe.Redundancy) []Stored {
	bytes := map[string]int64{}
	for id, n := range r.Stored {
		bytes[v.shape(id).code.StoredAs()] += n
	}
	stored := []Stored{}
	for _, code := range slices.Sorted(maps.Keys(bytes)) {
		stored = append(stored, Stored{code, bytes[code]})
	}
	return stored
}

// listJobs includes those that wait for the array to be mounted for writing.
func (v *Volume) listJobs() []Progress {
	list := []Progress{}
	for _, p := range v.runner.List() {
		list = append(list, progressOf(p))
	}
	v.keeper.mu.Lock()
	defer v.keeper.mu.Unlock()
	for _, r := range v.keeper.unfinished {
		list = append(list, Progress{
			ID: r.ID, Kind: JobKind(r.Kind), State: "pending", DoneBytes: r.Done, SecondsLeft: -1, RateLimit: r.Limit, Started: r.Started,
		})
	}
	return list
}
