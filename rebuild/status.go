package rebuild

import (
	"time"

	"github.com/ecfs/ecfs/rebuild/internal/tolerance"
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
func (v *Volume) Survives() int { return tolerance.Survives(v.stores, v.Stripes.Redundancy()) }

// Status describes the array. It waits for no disk's I/O.
func (v *Volume) Status() Status { return v.reporter.status() }
