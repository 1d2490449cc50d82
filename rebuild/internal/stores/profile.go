package stores

import (
	"strings"

	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/internal/profilesize"
	"github.com/ecfs/ecfs/stripe"
)

// A Profile is a profile with its sizes, and what EC-Fusion needs to know of it.
type Profile struct {
	profilesize.Sized
	// Family is equal for the RS and MSR forms of one Fusion profile, and for no other two.
	Family string
	MSR    bool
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
	s := &Profile{Sized: profilesize.Of(p, st.Array.ChunkSize())}
	if s.MSR = isMSR(s.Code); s.MSR {
		p = p.Adapted()
	}
	encoded, _ := p.MarshalBinary()
	s.Family = string(encoded)
	first, _ := st.profiles.LoadOrStore(s.Profile, s)
	return first.(*Profile)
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
