// Package nospace has the errors by which the layers above the array say that it is
// full. Each wraps array.ErrNoSpace, so that one test finds any lack of space.
package nospace

import (
	"errors"

	"github.com/ecfs/ecfs/array"
)

var (
	// ErrFull is the stripe store's refusal of a write.
	ErrFull error = lack("the array is full")
	// ErrNoRoom is a job's verdict that its work does not fit, whatever is cleaned.
	ErrNoRoom error = lack("not enough room")
)

// A lack is array.ErrNoSpace in other words.
type lack string

func (l lack) Error() string { return string(l) }

func (lack) Unwrap() error { return array.ErrNoSpace }

// Curable reports whether err is a lack of space that freeing some might end.
func Curable(err error) bool {
	return errors.Is(err, array.ErrNoSpace) && !errors.Is(err, ErrNoRoom)
}
