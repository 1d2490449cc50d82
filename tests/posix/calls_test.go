package posix

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// A call is made on each side, and describes its outcome.
type call struct {
	text string
	run  func(*side) string
}

func simple(run func(*side) error, text ...any) call {
	return call{strings.TrimSpace(fmt.Sprintln(text...)), func(s *side) string { return fmt.Sprint(run(s)) }}
}

type generator struct {
	*rand.Rand
	users []int
}

func oneOf[T any](g generator, choices ...T) T { return choices[g.IntN(len(choices))] }

// path never climbs, and neither do links made from it.
func (g generator) path() string {
	if g.IntN(10) == 0 {
		return g.dirPath()
	}
	return oneOf(g, "", "", "", "a/", "a/", "b/", "a/b/") + oneOf(g, "c", "d", "e")
}

func (g generator) dirPath() string { return oneOf(g, "a", "a", "b", "a/b", "a/c") }

// span is spread evenly over the powers of two up to 2 MiB.
func (g generator) span() int { return 1 + g.IntN(1<<g.IntN(22)) }

// mode always lets in the owner of a test that is not root.
func (g generator) mode() uint32 {
	mode := oneOf(g, 0o777, 0o777, g.Uint32N(0o1000)) | oneOf(g, 0, 0, g.Uint32N(8)<<9)
	if len(g.users) == 1 {
		mode |= 0o700
	}
	return mode
}

func (g generator) acl() []byte {
	value := binary.LittleEndian.AppendUint32(nil, 2)
	for _, tag := range oneOf(g, []uint16{1, 4, 32}, []uint16{1, 4, 16, 32}, []uint16{1, 2, 4, 8, 16, 32}) {
		permissions := uint16(g.IntN(8))
		if tag == 1 {
			permissions = 7
		}
		value = binary.LittleEndian.AppendUint16(binary.LittleEndian.AppendUint16(value, tag), permissions)
		value = binary.LittleEndian.AppendUint32(value, uint32(oneOf(g, g.users...)))
	}
	return value
}

func (g generator) call() call {
	return oneOf(g, g.nameCall, g.nameCall, g.attributeCall, g.openCall, g.dataCall, g.dataCall, g.dataCall)()
}

func (g generator) nameCall() call {
	path, other, mode, flags := g.path(), g.path(), g.mode(), uint(g.IntN(3))
	dir := g.dirPath()
	mkdir := simple(func(s *side) error {
		// Files in the place of the directories would make most calls fail.
		_ = unix.Unlinkat(s.dir, dir, 0)
		return unix.Mkdirat(s.dir, dir, mode)
	}, "mkdir", dir, mode)
	unlink := simple(func(s *side) error { return unix.Unlinkat(s.dir, path, 0) }, "unlink", path)
	return oneOf(g, mkdir, mkdir, unlink,
		simple(func(s *side) error { return unix.Unlinkat(s.dir, path, unix.AT_REMOVEDIR) }, "rmdir", path),
		simple(func(s *side) error { return unix.Renameat2(s.dir, path, s.dir, other, flags) }, "rename", path, other, flags),
		simple(func(s *side) error { return unix.Linkat(s.dir, path, s.dir, other, 0) }, "link", path, other),
		oneOf(g,
			simple(func(s *side) error { return unix.Symlinkat(other, s.dir, path) }, "symlink", other, path),
			simple(func(s *side) error { return unix.Mknodat(s.dir, path, unix.S_IFSOCK|mode, 0) }, "mknod", path, mode)),
		call{"list " + path, func(s *side) string {
			entries, err := os.ReadDir(s.path + "/" + path + "/.")
			return fmt.Sprint(entries, errors.Unwrap(err))
		}})
}

func (g generator) attributeCall() call {
	path, mode, size := g.path(), g.mode(), int64(g.span()-1)
	uid, gid := oneOf(g, -1, oneOf(g, g.users...)), oneOf(g, g.users...)
	if len(g.users) == 1 {
		gid = os.Getegid()
	}
	when := unix.Timespec{Sec: g.Int64N(2e9) - 1e9, Nsec: g.Int64N(1e9)}
	name, value, flags := oneOf(g, "user.a", "user.b", "trusted.a"), randomBytes(g.Uint64(), g.IntN(50)), g.IntN(3)
	if g.IntN(2) == 0 {
		name, value = oneOf(g, "system.posix_acl_access", "system.posix_acl_default"), g.acl()
	}
	return oneOf(g,
		simple(func(s *side) error { return unix.Fchmodat(s.dir, path, mode, 0) }, "chmod", path, mode),
		simple(func(s *side) error { return unix.Fchownat(s.dir, path, uid, gid, unix.AT_SYMLINK_NOFOLLOW) }, "chown", path, uid, gid),
		simple(func(s *side) error { return unix.Truncate(s.path+"/"+path, size) }, "truncate", path, size),
		simple(func(s *side) error {
			return unix.UtimesNanoAt(s.dir, path, []unix.Timespec{when, when}, unix.AT_SYMLINK_NOFOLLOW)
		}, "utimens", path),
		simple(func(s *side) error { return unix.Lsetxattr(s.path+"/"+path, name, value, flags) }, "setxattr", path, name, value, flags),
		simple(func(s *side) error { return unix.Lremovexattr(s.path+"/"+path, name) }, "removexattr", path, name),
		call{"stat " + path, func(s *side) string {
			var st unix.Stat_t
			err := unix.Fstatat(s.dir, path, &st, unix.AT_SYMLINK_NOFOLLOW)
			return fmt.Sprint(err, s.describe(&st), describeXattrs(s.path+"/"+path))
		}})
}

func (g generator) openCall() call {
	slot, path, mode := g.IntN(4), g.path(), g.mode()
	flags := unix.O_RDWR | unix.O_CLOEXEC | oneOf(g, 0, unix.O_CREAT, unix.O_CREAT, unix.O_CREAT|unix.O_EXCL,
		unix.O_CREAT|unix.O_TRUNC, unix.O_CREAT|unix.O_APPEND, unix.O_TMPFILE)
	if g.IntN(8) == 0 {
		return simple(func(s *side) error {
			return unix.Linkat(unix.AT_FDCWD, fmt.Sprint("/proc/self/fd/", s.open[slot]), s.dir, path, unix.AT_SYMLINK_FOLLOW)
		}, "flink", slot, path)
	}
	return simple(func(s *side) error {
		fd, err := unix.Openat(s.dir, path, flags, mode)
		if err == nil {
			_ = unix.Close(s.open[slot])
			s.open[slot] = fd
		}
		return err
	}, "open", slot, path, flags, mode)
}

func (g generator) dataCall() call {
	slot, other, off, otherOff, length, seed := g.IntN(4), g.IntN(4), int64(g.span()-1), int64(g.span()-1), g.span(), g.Uint64()
	mode := oneOf[uint32](g, 0, unix.FALLOC_FL_KEEP_SIZE, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE)
	write := simple(func(s *side) error {
		return errOf(unix.Pwrite(s.open[slot], randomBytes(seed, length), off))
	}, "write", slot, off, length)
	return oneOf(g, write, write,
		simple(func(s *side) error { return unix.Ftruncate(s.open[slot], off) }, "ftruncate", slot, off),
		simple(func(s *side) error { return unix.Fallocate(s.open[slot], mode, off, int64(length)) }, "fallocate", slot, mode, off, length),
		simple(func(s *side) error { return zeroRange(s, slot, off, length) }, "zero", slot, off, length),
		simple(func(s *side) error { return writeMapped(s.open[slot], off, randomBytes(seed, length)) }, "mmap", slot, off, length),
		call{fmt.Sprint("copy ", other, otherOff, slot, off, length), func(s *side) string {
			return fmt.Sprint(copyRange(s.open[other], otherOff, s.open[slot], off, length))
		}},
		call{fmt.Sprint("read ", slot, off, length), func(s *side) string {
			data := make([]byte, length)
			n, err := unix.Pread(s.open[slot], data, off)
			return fmt.Sprint(n, err, crc32.ChecksumIEEE(data))
		}},
		call{fmt.Sprint("examine ", slot), func(s *side) string {
			var st unix.Stat_t
			err := unix.Fstat(s.open[slot], &st)
			data := make([]byte, st.Size)
			_, _ = unix.Pread(s.open[slot], data, 0)
			return fmt.Sprint(err, s.describe(&st), crc32.ChecksumIEEE(data), holesAreZero(s.open[slot], data))
		}})
}

// zeroRange needs a host that has it.
func zeroRange(s *side, slot int, off int64, length int) error {
	if !s.ext4 {
		return nil
	}
	return unix.Fallocate(s.open[slot], unix.FALLOC_FL_ZERO_RANGE, off, int64(length))
}

// copyRange goes on after a short copy, as its callers must.
func copyRange(src int, srcOff int64, dst int, dstOff int64, length int) (copied int, err error) {
	for n := 1; n > 0 && copied < length; copied += n {
		if n, err = unix.CopyFileRange(src, &srcOff, dst, &dstOff, length-copied, 0); err != nil {
			break
		}
	}
	return copied, err
}

// writeMapped stores through a shared mapping what of data lies within the file.
func writeMapped(fd int, off int64, data []byte) error {
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil || off >= st.Size {
		return err
	}
	mapping, err := unix.Mmap(fd, 0, int(st.Size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return err
	}
	copy(mapping[off:], data)
	return unix.Munmap(mapping)
}

// holesAreZero holds whatever the size of a filesystem's holes.
func holesAreZero(fd int, data []byte) bool {
	rest := slices.Clone(data)
	for off := int64(0); ; {
		start, err := unix.Seek(fd, off, unix.SEEK_DATA)
		if err != nil {
			return bytes.Count(rest, []byte{0}) == len(rest)
		}
		if off, err = unix.Seek(fd, start, unix.SEEK_HOLE); err != nil || off <= start {
			return false
		}
		clear(rest[start:off])
	}
}
