// Package feature names the additions to the disk format. A label lists those
// that its array has used, so that a build which lacks one refuses the array
// by that name, and an array that uses none stays open to every build.
package feature

import "slices"

// A Set holds features. Its bits are never stored: labels hold the names.
type Set uint32

// The features that this build reads and writes.
const (
	// RunLayouts are the layouts that keep what a repair reads in long runs.
	RunLayouts Set = 1 << iota
	// SegmentSummary spares a large array the walks over its segments.
	SegmentSummary

	// All holds every feature.
	All Set = 1<<iota - 1
)

// names lists the features in the order of their bits. A name is never changed.
var names = []string{"run-layouts", "segment-summary"}

// Named returns the feature of that name, if this build knows it.
func Named(name string) (Set, bool) {
	i := slices.Index(names, name)
	if i < 0 {
		return 0, false
	}
	return 1 << i, true
}

// Has reports whether s holds all of other.
func (s Set) Has(other Set) bool { return s&other == other }

// Names lists the features in s, sorted. The result is never nil.
func (s Set) Names() []string {
	held := []string{}
	for i, name := range names {
		if s.Has(1 << i) {
			held = append(held, name)
		}
	}
	slices.Sort(held)
	return held
}
