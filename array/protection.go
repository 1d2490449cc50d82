package array

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

const protectedCause = "it is write-protected"

func protectedError(path string) error {
	return &DiskError{path, ErrReadOnly, "is write-protected", "lift the protection, or mount with -o ro"}
}

func protectedNewcomerError(path string) error {
	return &DiskError{path, ErrReadOnly, "is write-protected", "lift the protection, or use another"}
}

// fileProtected reports whether a file lies on a read-only filesystem, or has
// been marked against writing.
func fileProtected(f *file) bool {
	var host unix.Statfs_t
	if unix.Fstatfs(f.fd, &host) == nil && host.Flags&unix.ST_RDONLY != 0 {
		return true
	}
	var stat unix.Statx_t
	if unix.Statx(f.fd, "", unix.AT_EMPTY_PATH, unix.STATX_MODE, &stat) != nil {
		return false
	}
	const anyWriter = 0o222
	return stat.Attributes&(unix.STATX_ATTR_IMMUTABLE|unix.STATX_ATTR_APPEND) != 0 || stat.Mode&anyWriter == 0 && os.Geteuid() != 0
}

// openOrRead opens a write-protected disk for reading, even for a writer. The
// array will leave it out, but must see its labels: they may be the newest, or
// show that the disks were written apart.
func (t *target) openOrRead(open func(*target, OpenOptions) (Device, error), o OpenOptions) (Device, error) {
	dev, refusal := open(t, o)
	protected := errors.Is(refusal, unix.EROFS)
	if o.ReadOnly || !protected && !errors.Is(refusal, os.ErrPermission) {
		return dev, refusal
	}
	if !t.missing {
		reader, err := open(t, OpenOptions{ReadOnly: true})
		if !o.Create && (err != nil || reader.Info().WriteProtected) {
			return reader, err
		}
		if err == nil {
			protected = protected || reader.Info().WriteProtected
			_ = reader.Close()
		}
	}
	if protected && o.Create {
		return nil, protectedNewcomerError(t.path)
	}
	return nil, refusal
}

func (a *Array) requireWritable(info DeviceInfo) error {
	if info.WriteProtected && !a.readOnly {
		return protectedError(info.Path)
	}
	return nil
}

// stillProtected reports whether an absent member was found write-protected.
// Rescan does not try such a disk, since the tries would count as relapses and
// delay its return once the protection is lifted.
func (a *Array) stillProtected(d *disk, paths []string) bool {
	if a.readOnly {
		return false
	}
	protected := len(paths) == 1 && gatherUnless(a.closing, 1, strangerWait, func(int) bool {
		dev, err := a.bus.Peek(paths[0])
		if err != nil {
			return false
		}
		defer dev.Close()
		return dev.Info().WriteProtected
	}, nil)[0]
	a.mu.Lock()
	defer a.mu.Unlock()
	if protected && d.state != Online {
		d.cause = protectedCause
	} else if d.state == Missing && d.cause == protectedCause {
		d.cause = ""
	}
	return protected
}
