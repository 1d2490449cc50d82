package fs

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/placement"
)

// makeFile makes anything but a directory, private until its attributes are set.
func (x *extraction) makeFile(at place, n *metadata.Inode) error {
	switch n.Type() {
	case syscall.S_IFREG:
		return x.copyRegular(at, n)
	case syscall.S_IFLNK:
		var target string
		if err := x.fs.meta.View(func(tx *metadata.Tx) (err error) {
			target, err = tx.Target(n.Ino)
			return err
		}); err != nil {
			return fmt.Errorf("target of the link: %w", err)
		}
		return unix.Symlinkat(target, at.dir, at.name)
	}
	return unix.Mknodat(at.dir, at.name, n.Type()|0o600, int(n.Rdev))
}

// A loss adds up what could not be read of one file.
type loss struct {
	bytes, first int64
	cause        error
}

func (x *extraction) copyRegular(at place, n *metadata.Inode) error {
	fd, err := unix.Openat(at.dir, at.name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, 0o600)
	if err != nil {
		return err
	}
	file := os.NewFile(uintptr(fd), at.relative)
	var lost loss
	err = errors.Join(x.copyData(file, n, &lost), file.Close())
	if err == nil && lost.bytes == 0 {
		return nil
	}
	// Nothing incomplete stays under the file's own name.
	if err == nil {
		err = fmt.Errorf("%d of %d bytes cannot be read, the first at %d: %w", lost.bytes, n.Size, lost.first, lost.cause)
		if kept, ok := x.keepPartial(at, n, lost.bytes); ok {
			return fmt.Errorf("%w; the rest is in %q", err, kept)
		}
	}
	return errors.Join(err, unix.Unlinkat(at.dir, at.name, 0))
}

// keepPartial renames what was read of a file to a name that no other has,
// on the host or in the array.
func (x *extraction) keepPartial(at place, n *metadata.Inode, lost int64) (name string, ok bool) {
	const suffix = ".partial"
	for try := 0; try < 100 && lost < n.Mapped; try++ {
		tail := suffix
		if try > 0 {
			tail = "." + strconv.Itoa(try) + suffix
		}
		name = at.name[:min(len(at.name), metadata.MaxNameLength-len(tail))] + tail
		if _, err := x.fs.Resolve(at.source + "/../" + name); err == nil {
			continue
		}
		// Claiming the name first works where RENAME_NOREPLACE does not.
		if unix.Mknodat(at.dir, name, unix.S_IFREG|0o600, 0) == nil {
			return name, unix.Renameat(at.dir, at.name, at.dir, name) == nil
		}
	}
	return "", false
}

func (x *extraction) copyData(file *os.File, n *metadata.Inode, lost *loss) error {
	for off := int64(0); off < n.Size; {
		start, err := x.fs.NextData(n.Ino, off)
		if errors.Is(err, syscall.ENXIO) {
			break
		} else if err != nil {
			return err
		}
		if off, err = x.fs.NextHole(n.Ino, start); err != nil {
			return err
		}
		off = max(off, start+1)
		if err := x.copyRange(file, n.Ino, start, off, pieceSize, lost); err != nil {
			return err
		}
	}
	return file.Truncate(n.Size)
}

// copyRange reads in pieces, and a piece that fails again by blocks.
func (x *extraction) copyRange(file *os.File, ino uint64, off, end, piece int64, lost *loss) error {
	if x.buffer == nil {
		x.buffer = make([]byte, pieceSize)
	}
	for off < end {
		if err := x.ctx.Err(); err != nil {
			return err
		}
		next := min(end, off-off%piece+piece)
		content, err := x.fs.read(ino, off, int(next-off), ReadOptions{KeepAtime: true, Direct: piece < pieceSize})
		switch {
		case err == nil:
			data := x.buffer[:content.CopyTo(x.buffer)]
			content.Release()
			x.report.Bytes += int64(len(data))
			_, err = file.WriteAt(data, off)
		case piece > placement.BlockSize:
			err = x.copyRange(file, ino, off, next, placement.BlockSize, lost)
		default:
			if lost.bytes == 0 {
				lost.first, lost.cause = off, err
			}
			lost.bytes, err = lost.bytes+next-off, nil
		}
		if err != nil {
			return err
		}
		off = next
	}
	return nil
}

// restoreAttributes sets the owner first, since that clears the set-ID bits and
// capabilities, and the mode after the attributes that it could forbid.
func (x *extraction) restoreAttributes(at place, n *metadata.Inode) {
	mode := n.Mode & permissionBits
	if err := unix.Fchownat(at.dir, at.name, int(n.UID), int(n.GID), unix.AT_SYMLINK_NOFOLLOW); err != nil {
		x.warn(at, "owner", err)
		mode &^= syscall.S_ISUID | syscall.S_ISGID
	}
	x.restoreXattrs(at, n)
	times := []unix.Timespec{hostTime(n.Atime), hostTime(n.Mtime)}
	x.warn(at, "times", unix.UtimesNanoAt(at.dir, at.name, times, unix.AT_SYMLINK_NOFOLLOW))
	if n.Type() != syscall.S_IFLNK {
		x.warn(at, "mode", unix.Fchmodat(at.dir, at.name, mode, 0))
	}
}

func hostTime(t metadata.Timestamp) unix.Timespec {
	converted, err := unix.TimeToTimespec(t.Time())
	if err != nil {
		return unix.Timespec{Nsec: unix.UTIME_OMIT}
	}
	return converted
}

func (x *extraction) restoreXattrs(at place, n *metadata.Inode) {
	if n.XattrNames == 0 {
		return
	}
	var names []string
	x.warn(at, "extended attributes", x.fs.meta.View(func(tx *metadata.Tx) error {
		tx.Xattrs(n.Ino, func(name string, _ []byte, _ error) bool {
			// The access ACL may take away the right to set the others.
			if names = append(names, name); len(names) > 1 && names[len(names)-2] == accessACLName {
				names[len(names)-2], names[len(names)-1] = name, accessACLName
			}
			return true
		})
		return nil
	}))
	// Only recent kernels can set an attribute by directory and name.
	path := "/proc/self/fd/" + strconv.Itoa(at.dir) + "/" + at.name
	for _, name := range names {
		var value []byte
		err := x.fs.meta.View(func(tx *metadata.Tx) error {
			stored, err := tx.Xattr(n.Ino, name)
			value = append(value, stored...)
			return err
		})
		if err == nil {
			err = unix.Lsetxattr(path, name, value, 0)
		}
		x.warn(at, "extended attribute "+strconv.Quote(name), err)
	}
}
