package fs

import (
	"errors"
	"os"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/ecfs/ecfs/metadata"
)

// The functions of this file serve programs that have no mount. Their paths
// start at the root of the array, with or without a slash, and follow no
// symbolic link. They fail with an *os.PathError around the errno.

// pieceSize is how much of a file they move at once.
const pieceSize = 1 << 20

func components(name string) []string {
	return strings.FieldsFunc(path.Clean("/"+name), func(r rune) bool { return r == '/' })
}

func pathError(op, name string, err error) error {
	if err == nil {
		return nil
	}
	return &os.PathError{Op: op, Path: name, Err: err}
}

// Resolve returns the inode number of a path.
func (f *FS) Resolve(name string) (ino uint64, err error) {
	ino, err = f.resolve(components(name))
	return ino, pathError("find", name, err)
}

func (f *FS) resolve(names []string) (ino uint64, err error) {
	err = f.view(func(tx *metadata.Tx) error {
		ino = metadata.RootIno
		for _, name := range names {
			n, err := lookup(tx, ino, name)
			if err != nil {
				return err
			}
			ino = n.Ino
		}
		return nil
	})
	return ino, err
}

// openOrCreate takes a hold on the named file, which it makes if need be.
func (f *FS) openOrCreate(dir uint64, name string, mode uint32) (metadata.Inode, error) {
	for {
		n, err := f.Lookup(dir, name)
		if errors.Is(err, syscall.ENOENT) {
			n, err = f.Create(dir, name, NewFile{Mode: mode, UID: uint32(os.Geteuid()), GID: uint32(os.Getegid())})
		}
		if !errors.Is(err, syscall.EEXIST) {
			return n, err
		}
	}
}

// MkdirAll makes a directory and those above it, as the process's own.
func (f *FS) MkdirAll(name string, permissions uint32) error {
	dir := uint64(metadata.RootIno)
	for _, component := range components(name) {
		n, err := f.openOrCreate(dir, component, syscall.S_IFDIR|permissions&permissionBits)
		if err != nil {
			return pathError("mkdir", name, err)
		}
		f.Forget(n.Ino, 1)
		if !n.IsDir() {
			return pathError("mkdir", name, syscall.ENOTDIR)
		}
		dir = n.Ino
	}
	return nil
}

// WriteFile makes or replaces the content of a file, as os.WriteFile does.
func (f *FS) WriteFile(name string, data []byte, permissions uint32) error {
	return pathError("write", name, f.writeFile(components(name), data, permissions))
}

func (f *FS) writeFile(names []string, data []byte, permissions uint32) error {
	if len(names) == 0 {
		return syscall.EISDIR
	}
	dir, err := f.resolve(names[:len(names)-1])
	if err != nil {
		return err
	}
	n, err := f.openOrCreate(dir, names[len(names)-1], syscall.S_IFREG|permissions&permissionBits)
	if err != nil {
		return err
	}
	defer f.Forget(n.Ino, 1)
	if n.Size != 0 || !n.IsRegular() {
		if _, err := f.SetAttr(n.Ino, Change{Fields: SetSize}); err != nil {
			return err
		}
	}
	var off int64
	for piece := range slices.Chunk(data, pieceSize) {
		if err := f.Write(n.Ino, off, piece, WriteOptions{}); err != nil {
			return err
		}
		off += int64(len(piece))
	}
	return nil
}

// ReadFile returns the content of a file, and leaves its access time alone.
func (f *FS) ReadFile(name string) ([]byte, error) {
	data, err := f.readFile(components(name))
	return data, pathError("read", name, err)
}

func (f *FS) readFile(names []string) (data []byte, err error) {
	ino, err := f.resolve(names)
	if err != nil {
		return nil, err
	}
	for {
		c, err := f.Read(ino, int64(len(data)), pieceSize, ReadOptions{KeepAtime: true})
		if err != nil {
			return nil, err
		}
		data = slices.Grow(data, c.Length)
		for _, s := range c.Slices {
			data = append(data, s...)
		}
		c.Release()
		if c.Length < pieceSize {
			return data, nil
		}
	}
}
