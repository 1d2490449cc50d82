package nospace

import (
	"errors"
	"fmt"
	"testing"

	"github.com/ecfs/ecfs/array"
)

func TestEveryLackIsTheArraysAndStaysDistinct(t *testing.T) {
	for cause, curable := range map[error]bool{array.ErrNoSpace: true, ErrFull: true, ErrNoRoom: false} {
		err := fmt.Errorf("segment 1: %w", cause)
		if !errors.Is(err, array.ErrNoSpace) || Curable(err) != curable {
			t.Errorf("%v: lacks space %v, curable %v", err, errors.Is(err, array.ErrNoSpace), Curable(err))
		}
		for _, other := range []error{ErrFull, ErrNoRoom} {
			if errors.Is(err, other) != (cause.Error() == other.Error()) {
				t.Errorf("%v is mistaken for, or not known as, %v", err, other)
			}
		}
	}
	if Curable(nil) || Curable(array.ErrDiskGone) {
		t.Error("what is no lack of space counts as curable")
	}
}
