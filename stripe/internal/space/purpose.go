// Package space decides who may take free chunks, and what happens when there are none.
package space

import "github.com/ecfs/ecfs/stripe/internal/segment"

// A Purpose says why bytes are written, which decides what space they may take.
type Purpose int

const (
	// ForUsers is new data, and operations that add metadata.
	ForUsers Purpose = iota
	// ForConverting is data that moves to another profile.
	ForConverting
	// ForCleaning is data that moves to empty its segment.
	ForCleaning
)

// Sets of free chunks that are kept back for each kind of upkeep.
const (
	cleanerSets    = 1 // cleaning needs somewhere to write before it frees anything
	conversionSets = 1 // lets a conversion start on a full array
)

// reserve is how many sets of free chunks, and of what width, a write for this
// purpose must leave. The last sets are the metadata's.
func (a *Allocator) reserve(p *segment.Profile, why Purpose) (sets int64, width int) {
	if why == ForCleaning {
		return a.meta.LeastReserve()
	}
	sets, copies := a.meta.Reserve()
	sets += cleanerSets
	if why == ForUsers {
		sets += conversionSets
	}
	return sets, max(copies, p.Code.Disks(), a.widestStored())
}

// SetsFor is how many more segments of a profile a purpose may open. It is negative
// while a more urgent one has taken from its reserve.
func (a *Allocator) SetsFor(p *segment.Profile, why Purpose) int64 {
	keep, width := a.reserve(p, why)
	return a.array.Fit(width) - keep
}
