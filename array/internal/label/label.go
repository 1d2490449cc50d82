// Package label encodes the labels that name an array's disks, and judges
// which of them tell the same history.
package label

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/google/uuid"

	"github.com/ecfs/ecfs/internal/feature"
)

// Limits of the format. Together they keep a label within its slot.
const (
	MaxMembers  = 128
	MaxFormer   = 64
	MaxAnchor   = 1024
	MaxName     = 63
	MaxDomain   = 63
	MaxPath     = 640
	MaxAttempts = 8
	MaxID       = 1<<16 - 1

	MinChunkSize = 64 << 10
	MaxChunkSize = 1 << 30
	MaxDiskSize  = 1 << 56
)

// Generation names one attempt to publish labels. Its high half counts; its
// low half is random, so that two histories do not arrive at the same number.
type Generation uint64

// Next returns a generation later than g.
func (g Generation) Next() Generation {
	return (g>>32+1)<<32 | Generation(rand.Uint32())
}

// Count is the position of g in its history.
func (g Generation) Count() uint64 { return uint64(g >> 32) }

func (g Generation) String() string { return fmt.Sprintf("%d.%08x", g.Count(), uint32(g)) }

// Flags describe a member.
type Flags uint8

// The flags of a member.
const (
	Offline     Flags = 1 << iota // taken out on purpose
	Absent                        // not in service when the label was written
	Leaving                       // being emptied
	RiskPinned                    // risk set by the administrator
	BlockDevice                   // last seen as a block device
	knownFlags  = 1<<iota - 1
)

// Member is one row of the table of disks.
type Member struct {
	ID     uint16
	UUID   uuid.UUID
	Flags  Flags
	Risk   uint8
	Size   int64
	Since  int64 // Unix seconds of the last change of state
	Errors Errors
	Trail
	Path   string
	Domain string
}

// Former is a disk that has been removed. It may still bear its labels.
type Former struct {
	UUID uuid.UUID
	Trail
}

// Errors are a disk's lasting counts.
type Errors struct{ Read, Write, Checksum uint64 }

// Label is what one disk says of itself and of its array.
type Label struct {
	Features   feature.Set
	Array      uuid.UUID
	Disk       uuid.UUID
	Generation Generation
	Confirmed  Generation // the last confirmed in this history; Generation itself in round two
	Written    int64      // Unix seconds
	ChunkSize  int64
	NextID     uint16
	Name       string
	Anchor     []byte
	Members    []Member // by ascending ID
	Former     []Former // the latest removals, oldest first
}

// Member returns the row of the given disk, or nil.
func (l *Label) Member(disk uuid.UUID) *Member {
	i := slices.IndexFunc(l.Members, func(m Member) bool { return m.UUID == disk })
	if i < 0 {
		return nil
	}
	return &l.Members[i]
}

// Self returns the row of the disk that bears the label.
func (l *Label) Self() *Member { return l.Member(l.Disk) }

// Compare orders labels from oldest to newest. An abandoned attempt never
// beats a confirmed generation that it did not know of.
func Compare(a, b *Label) int {
	return cmp.Or(cmp.Compare(a.Confirmed, b.Confirmed), cmp.Compare(a.Generation, b.Generation))
}
