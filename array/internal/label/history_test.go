package label

import (
	"slices"
	"testing"

	"github.com/google/uuid"
)

// bearing returns a disk whose one label lists the given attempt on every member.
func bearing(disk byte, confirmed, generation Generation) *Copies {
	l := sample(5)
	l.Disk, l.Confirmed, l.Generation = uuid.UUID{disk}, confirmed, generation
	for i := range l.Members {
		l.Members[i].Trail = Trail{1, []Generation{generation}}
	}
	return &Copies{{Label: l}}
}

// Attempt 3 reached only disk 2. Attempt 2, made without disk 2, was confirmed
// only on disk 1. The newest label knows nothing of it, but disk 3 does.
func TestLosingLabelsStillVouch(t *testing.T) {
	newest, verdicts := Judge([]*Copies{bearing(2, 1, 3), bearing(3, 1, 2)})
	if newest.Generation != 3 || slices.Contains(verdicts, Diverged) {
		t.Fatalf("generation %v, verdicts %v", newest.Generation, verdicts)
	}
	absent := newest.Member(uuid.UUID{1})
	if !absent.Vouches(bearing(1, 2, 2).Confirmed()) || absent.Vouches(4) {
		t.Errorf("trail of the absent disk: %v", absent.Trail)
	}
}

func TestDivergedDisksDoNotVouchForEachOther(t *testing.T) {
	_, verdicts := Judge([]*Copies{bearing(1, 2, 2), bearing(2, 2, 2), bearing(3, 3, 3), bearing(4, 1, 3)})
	if want := []Verdict{Diverged, Diverged, Ours, Ours}; !slices.Equal(verdicts, want) {
		t.Errorf("got %v, want %v", verdicts, want)
	}
}
