package smart

import (
	"fmt"
	"time"
)

const (
	// A single bad sector is a few blocks; this many is a pattern.
	manyErrors = 32
	// A level falls only after the disk has looked better for this long.
	calmPeriod = 7 * 24 * time.Hour
)

// FromErrors judges a disk by the read, write and checksum errors counted on
// it over its life in the array.
func FromErrors(count uint64) Verdict {
	reason := fmt.Sprintf("%d read, write or checksum errors", count)
	switch {
	case count >= manyErrors:
		return Verdict{High, reason}
	case count > 0:
		return Verdict{Low, reason}
	}
	return Verdict{}
}

// A Tracker keeps a disk's level from flapping: each change costs a regrouping.
type Tracker struct {
	Verdict
	calmSince time.Time
	calmWorst Verdict
}

// Observe takes a fresh verdict. The level rises at once, and falls after a
// calm period to the worst seen during it.
func (t *Tracker) Observe(v Verdict, now time.Time) {
	switch {
	case v.Level >= t.Level:
		*t = Tracker{Verdict: v}
	case t.calmSince.IsZero():
		t.calmSince, t.calmWorst = now, v
	case now.Sub(t.calmSince) >= calmPeriod:
		*t = Tracker{Verdict: t.calmWorst.Worse(v)}
	default:
		t.calmWorst = t.calmWorst.Worse(v)
	}
}
