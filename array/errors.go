package array

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// Errors of I/O and allocation.
var (
	ErrDiskGone = errors.New("the disk is out of service")
	ErrNoSpace  = errors.New("no space left in the array")
	ErrReadOnly = errors.New("the array is read-only")
	ErrClosed   = errors.New("the array is closed")
	ErrInvalid  = errors.New("invalid request")
)

// Kinds of refusal. Each comes wrapped in a DiskError, but for ErrDiverged,
// which comes in a DivergedError.
var (
	ErrNotFound    = errors.New("disk not found")
	ErrNotADisk    = errors.New("not usable as a disk")
	ErrBusy        = errors.New("disk in use")
	ErrSilent      = errors.New("disk does not answer")
	ErrOccupied    = errors.New("disk holds other data")
	ErrTooSmall    = errors.New("disk too small")
	ErrNoLabel     = errors.New("disk has no usable label")
	ErrUnsupported = errors.New("disk is of a newer format")
	ErrOtherArray  = errors.New("disk belongs to another array")
	ErrNotMember   = errors.New("disk is not a member")
	ErrClone       = errors.New("disk is a copy of another")
	ErrDiverged    = errors.New("disks were written apart")
)

// DiskError says why a disk cannot be used, and what to do about it.
type DiskError struct {
	Path  string
	Kind  error // for errors.Is
	Cause string
	Next  string // may be empty
}

func (e *DiskError) Error() string {
	text := fmt.Sprintf("disk %q %s", e.Path, e.Cause)
	if e.Next != "" {
		text += "; " + e.Next
	}
	return text
}

func (e *DiskError) Unwrap() error { return e.Kind }

// History is one line of writes, and the disks that followed it.
type History struct {
	Paths      []string
	Generation string
	Written    time.Time
}

// DivergedError reports disks of one array that were written apart.
type DivergedError struct {
	Name      string
	Histories []History
}

func (e *DivergedError) Error() string {
	sides := make([]string, len(e.Histories))
	for i, h := range e.Histories {
		sides[i] = fmt.Sprintf("%s (generation %s, %s)", quoteAll(h.Paths), h.Generation, h.Written.Format(time.DateTime))
	}
	return fmt.Sprintf("the disks of array %q have diverged: %s were written apart; nothing was changed. "+
		"Mount only the disks of the history to keep, then add the others to it with --force, which erases them",
		e.Name, strings.Join(sides, " and "))
}

func (e *DivergedError) Unwrap() error { return ErrDiverged }

func quoteAll(paths []string) string {
	quoted := make([]string, len(paths))
	for i, path := range paths {
		quoted[i] = fmt.Sprintf("%q", path)
	}
	return strings.Join(quoted, ", ")
}

func invalidf(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}

func silentError(path string, waited time.Duration) error {
	return &DiskError{path, ErrSilent, fmt.Sprintf("did not answer within %v", waited), "check its cable and power"}
}
