package stores

import (
	"strings"

	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/stripe"
)

// A Profile is a placement profile with its sizes in this array's chunks.
type Profile struct {
	Placement *placement.Profile
	Code      *codes.Code
	Geometry  *placement.Geometry
	// Family is equal for the RS and MSR forms of one Fusion profile, and for no other two.
	Family       string
	MSR          bool
	SegmentBytes int64 // of data
	StripeColumn int64 // the bytes that one stripe puts in one chunk
}

// Profile returns the profile with this ID, or the default one for 0 or an unknown ID.
// One profile always gives the same pointer.
func (st *Stores) Profile(id stripe.ProfileID) *Profile {
	p := st.Stripes.Profile(id)
	if p == nil {
		p = st.Stripes.Profile(0)
	}
	if known, ok := st.profiles.Load(p); ok {
		return known.(*Profile)
	}
	code := p.Code()
	s := &Profile{Placement: p, Code: code, Geometry: p.Geometry(st.Array.ChunkSize()), StripeColumn: int64(code.Rows() * p.CellSize())}
	s.SegmentBytes = int64(s.Geometry.Stripes()) * int64(p.StripeBytes())
	if s.MSR = isMSR(code); s.MSR {
		p = p.Adapted()
	}
	encoded, _ := p.MarshalBinary()
	s.Family = string(encoded)
	st.profiles.Store(s.Placement, s)
	return s
}

func isMSR(code *codes.Code) bool {
	return code.Adapted() != nil && strings.HasPrefix(code.StoredAs(), "clay")
}

// Overhead is the disk bytes for each byte of data.
func (s *Profile) Overhead() float64 { return float64(s.Code.Cells()) / float64(s.Code.DataCells()) }

// Widest returns the most disks that any profile in use needs.
func (st *Stores) Widest() int {
	widest := st.Profile(0).Code.Disks()
	for id, bytes := range st.Stripes.Redundancy().Stored {
		if bytes > 0 {
			widest = max(widest, st.Profile(id).Code.Disks())
		}
	}
	return widest
}
