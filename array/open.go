package array

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/array/internal/label"
)

const (
	// defaultBusyWait outlasts udev's probes and the exit of a killed process.
	defaultBusyWait = 2 * time.Second
	busyPoll        = 10 * time.Millisecond
	blameWait       = 3 * time.Second
	heldCause       = "is in use: mounted, or held by another program"
)

// OpenOptions adjust OpenDevices.
type OpenOptions struct {
	ReadOnly bool          // share the disks with other readers
	Create   bool          // the paths are to become disks, so none may be absent
	Size     int64         // of new images and directories; 0 gives a directory a share of its host
	Wait     time.Duration // for a busy disk; 0 is two seconds

	peek bool // take no lock
}

// OpenDevices opens and locks block devices, images and directories. One
// device under two paths counts once. Paths that lead to no disk are returned
// as absent; a disk that is there but cannot be had is an error. Without Create,
// a write-protected disk is opened for reading, and its Info says so.
//
// With Create and a Size, a path that does not exist becomes an image, or a
// directory if it ends in a slash. Closing it unwritten removes it again.
func OpenDevices(paths []string, o OpenOptions) (found []Device, absent []Absent, err error) {
	if o.Size < 0 || o.Size > label.MaxDiskSize {
		return nil, nil, invalidf("a disk cannot have %d bytes", o.Size)
	}
	o.Size, o.Wait = label.Usable(o.Size+BlockSize-1), cmp.Or(o.Wait, defaultBusyWait)

	targets := resolveAll(paths, o)
	limit := o.Wait + spinUpTime(defaultSilence)
	opened := gatherWaking(nil, len(targets), newWakeTimer(limit, defaultSilence), func(i int) *opening { return targets[i].open(o) }, (*opening).abandon)
	var refusals []error
	for i, result := range opened {
		switch path := targets[i].path; {
		case result == nil && o.Create:
			refusals = append(refusals, silentError(path, limit))
		case result == nil:
			absent = append(absent, Absent{path, silentError(path, limit)})
		case result.err == nil:
			found = append(found, result.dev)
		case !o.Create && (errors.Is(result.err, ErrNotFound) || errors.Is(result.err, ErrSilent) ||
			errors.Is(result.err, ErrReused) || errors.Is(result.err, ErrNoLabel)):
			absent = append(absent, Absent{path, result.err})
		default:
			refusals = append(refusals, result.err)
		}
	}
	if len(refusals) > 0 {
		closeDevices(found...)
		return nil, nil, errors.Join(refusals...)
	}
	return found, absent, nil
}

type opening struct {
	dev Device
	err error
}

func (o *opening) abandon() {
	if o.dev != nil {
		_ = o.dev.Close()
	}
}

// open waits, boundedly, while the disk is busy.
func (t *target) open(o OpenOptions) *opening {
	if t.err != nil {
		return &opening{err: t.err}
	}
	if t.kind == BlockDevice && !o.peek {
		if err := refuseMarkPartition(t); err != nil {
			return &opening{err: err}
		}
	}
	open := map[Kind]func(*target, OpenOptions) (Device, error){
		BlockDevice: openBlockDevice, Image: openImage, Directory: openDirectory,
	}[t.kind]
	for deadline := time.Now().Add(o.Wait); ; time.Sleep(busyPoll) {
		dev, err := t.openOrRead(open, o)
		if err == nil {
			return &opening{dev: dev}
		}
		if err = explain(t.path, err); !errors.Is(err, ErrBusy) || o.peek {
			return &opening{err: err}
		}
		if time.Now().After(deadline) {
			return &opening{err: t.blame(err, o)}
		}
	}
}

// blame names the array that keeps a disk busy, or what else the disk now holds.
func (t *target) blame(busy error, o OpenOptions) error {
	refusal, ok := errors.AsType[*DiskError](busy)
	if !ok || o.Create && refusal.Cause != heldCause {
		return busy
	}
	type answer struct{ copies *label.Copies }
	peeked := gather(1, blameWait, func(int) *answer { return &answer{peekLabels(systemBus{}, t.path)} }, nil)[0]
	if peeked == nil {
		// A process cannot let go of a disk on which it hangs. That must not keep
		// the others from being mounted again.
		return &DiskError{t.path, ErrSilent, "is in use and does not answer", "check its cable and power"}
	}
	if peeked.copies == nil || o.Create && peeked.copies.Newest() == nil {
		return busy
	}
	l := peeked.copies.Newest()
	if l == nil {
		// It would be left out if it were idle, so its being in use stops no mount.
		dev, err := systemBus{}.Peek(t.path)
		if err != nil {
			return busy
		}
		defer dev.Close()
		return nameContents(labelled{dev: dev, path: t.path, copies: peeked.copies}, busy, blameWait)
	}
	if found, err := peekReuse(systemBus{}, t.path, l, blameWait); errors.Is(err, ErrReused) {
		return &DiskError{t.path, ErrReused, fmt.Sprintf("was a member, but now holds %s and %s", found.margins.holds, refusal.Cause), ""}
	}
	if refusal.Cause != heldCause {
		return busy
	}
	cause := fmt.Sprintf("is in use: its array %s is already mounted, or open in another command", describeArray(l))
	return &DiskError{t.path, ErrBusy, cause, "unmount it, or wait for that command"}
}

func (o OpenOptions) accessMode() int {
	if o.ReadOnly {
		return unix.O_RDONLY
	}
	return unix.O_RDWR
}

func (o OpenOptions) lock(f *file) error {
	switch {
	case o.peek:
		return nil
	case o.ReadOnly:
		return unix.Flock(f.fd, unix.LOCK_SH|unix.LOCK_NB)
	}
	return unix.Flock(f.fd, unix.LOCK_EX|unix.LOCK_NB)
}

// explain turns the system's reason for not opening a disk into a DiskError.
func explain(path string, err error) error {
	if _, explained := errors.AsType[*DiskError](err); explained {
		return err
	}
	errno, _ := errors.AsType[unix.Errno](err)
	switch errno {
	case unix.ENOENT, unix.ENOTDIR:
		return &DiskError{path, ErrNotFound, "does not exist", "check the path"}
	case unix.ENXIO, unix.ENODEV, unix.ENOMEDIUM, unix.EIO, unix.ENOTCONN, unix.ESTALE:
		return &DiskError{path, ErrNotFound, "cannot be reached: " + errno.Error(), "check that it is connected"}
	case unix.EBUSY, unix.EWOULDBLOCK, unix.ETXTBSY:
		return &DiskError{path, ErrBusy, heldCause, "unmount it or stop that program"}
	case unix.EACCES, unix.EPERM:
		return &DiskError{path, os.ErrPermission, "cannot be opened: permission denied", "run as a user who may use it"}
	case unix.EROFS:
		return protectedError(path)
	}
	return &DiskError{path, err, "cannot be opened: " + err.Error(), ""}
}
