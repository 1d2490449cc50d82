// Package segment has one segment: its profile, record and checksums, and the
// writer that turns appended bytes into stripes on the disks.
package segment

import "errors"

// These are documented where package stripe exports them.
var (
	ErrDamaged         = errors.New("data is damaged beyond repair")
	ErrChanged         = errors.New("the segment has changed meanwhile")
	ErrBeyondTolerance = errors.New("more disks are lost than the array tolerates")
)

// ErrGone means that a segment was freed before upkeep came to it.
var ErrGone = errors.New("the segment has been freed")
