package label

import (
	"slices"

	"github.com/google/uuid"
)

// Trail is what a history knows of the labels on one disk.
type Trail struct {
	Confirmed Generation   // the last known to be confirmed there
	Attempts  []Generation // later ones that may have been, ascending
}

// Vouches reports whether a disk whose last confirmed generation is g has been
// written by this history alone.
func (t Trail) Vouches(g Generation) bool {
	return g <= t.Confirmed || slices.Contains(t.Attempts, g)
}

// Merge returns all that two trails of one disk know.
func (t Trail) Merge(other Trail) Trail {
	confirmed := max(t.Confirmed, other.Confirmed)
	attempts := slices.Concat(t.Attempts, other.Attempts)
	attempts = slices.DeleteFunc(attempts, func(g Generation) bool { return g <= confirmed })
	slices.Sort(attempts)
	attempts = slices.Compact(attempts)
	return Trail{confirmed, attempts[max(0, len(attempts)-MaxAttempts):]}
}

// Narrow returns the trail of a disk whose labels have been read. An attempt
// that has reached the disk stays: its confirmation may lie in copies that could
// not be read this time.
func (t Trail) Narrow(seen *Copies) Trail {
	latest := seen.Latest()
	t.Attempts = slices.DeleteFunc(slices.Clone(t.Attempts), func(g Generation) bool { return g > latest })
	return t.Merge(Trail{Confirmed: seen.Confirmed()})
}

// Verdict is how a disk stands to the newest history.
type Verdict int

// The verdicts.
const (
	Diverged Verdict = iota // written by another history
	Ours                    // current, or merely stale
	Stranger                // removed, or its addition was abandoned
)

// Judge picks the newest label among the disks of one array, each of which
// has an intact copy, and says how each disk stands to it. The label's trails
// gather what all the disks of its history know.
func Judge(disks []*Copies) (*Label, []Verdict) {
	winner := slices.MaxFunc(disks, func(a, b *Copies) int { return Compare(a.Newest(), b.Newest()) })
	newest := *winner.Newest()
	newest.Members, newest.Former = slices.Clone(newest.Members), slices.Clone(newest.Former)

	verdicts := make([]Verdict, len(disks))
	learned := make(map[*Label]bool)
	// A disk that is accepted may in turn vouch for another.
	for progress := true; progress; {
		progress = false
		for i, disk := range disks {
			switch m := newest.Member(disk.Newest().Disk); {
			case m == nil:
				verdicts[i] = newest.judgeOutsider(disk)
			case verdicts[i] == Ours || disk == winner || m.Vouches(disk.Confirmed()):
				verdicts[i] = Ours
				for _, told := range disk.Intact() {
					if !learned[told] && told.Teach(newest.trailOf) {
						learned[told], progress = true, true
					}
				}
			}
		}
	}
	return &newest, verdicts
}

// judgeOutsider tells a disk that was removed from one of another history. Two
// halves that were each rebuilt have no member in common.
func (l *Label) judgeOutsider(disk *Copies) Verdict {
	if f := FindFormer(l.Former, disk.Newest().Disk); f != nil && !f.Vouches(disk.Confirmed()) {
		return Diverged
	}
	for _, told := range disk.Intact() {
		removedOurs := slices.ContainsFunc(told.Former, func(f Former) bool { return l.Member(f.UUID) != nil })
		if removedOurs && told.Confirmed == told.Generation {
			return Diverged
		}
	}
	return Stranger
}

// FindFormer returns the row of the given disk, or nil.
func FindFormer(former []Former, disk uuid.UUID) *Former {
	i := slices.IndexFunc(former, func(f Former) bool { return f.UUID == disk })
	if i < 0 {
		return nil
	}
	return &former[i]
}

func (l *Label) trailOf(disk uuid.UUID) *Trail {
	if m := l.Member(disk); m != nil {
		return &m.Trail
	}
	if f := FindFormer(l.Former, disk); f != nil {
		return &f.Trail
	}
	return nil
}

// Teach merges the label's trails into those of a history, where trailOf gives
// nil for an unknown disk. It teaches nothing, and returns false, if it tells of
// a confirmation that the history cannot vouch for: a disk may bear one round
// of another history's labels, and would then join the two.
func (l *Label) Teach(trailOf func(disk uuid.UUID) *Trail) bool {
	for _, row := range l.Members {
		if t := trailOf(row.UUID); row.Confirmed != 0 && (t == nil || !t.Vouches(row.Confirmed)) {
			return false
		}
	}
	for _, row := range l.Members {
		if t := trailOf(row.UUID); t != nil {
			*t = t.Merge(row.Trail)
		}
	}
	return true
}
