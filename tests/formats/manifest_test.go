package formats_test

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// A manifest says what an image held when it was frozen.
type manifest struct {
	State string           `json:"state"`
	Disks []string         `json:"disks"`
	Spare int              `json:"spare"` // how many of the first disks, or of the last, may be lost
	Codes []string         `json:"codes"`
	Files map[string]entry `json:"files"` // by quoted path, since a name may hold any bytes
}

type entry struct {
	Inode    uint64            `json:"inode"`
	Mode     string            `json:"mode"`
	Owner    string            `json:"owner"`
	Links    uint32            `json:"links"`
	Size     uint64            `json:"size"`
	Modified string            `json:"modified"`
	Born     string            `json:"born"`
	Content  string            `json:"content,omitempty"` // a digest, a link's target, or a device number
	Xattrs   map[string]string `json:"xattrs,omitempty"`
}

const unreadable = "EIO"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func survey(t *testing.T, root string) map[string]entry {
	t.Helper()
	files := map[string]entry{}
	must(t, filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		must(t, err)
		quoted := fmt.Sprintf("%+q", "."+strings.TrimPrefix(path, root))
		files[strings.Trim(quoted, `"`)] = describe(t, path)
		return nil
	}))
	return files
}

func describe(t *testing.T, path string) entry {
	t.Helper()
	var stat unix.Statx_t
	must(t, unix.Statx(unix.AT_FDCWD, path, unix.AT_SYMLINK_NOFOLLOW, unix.STATX_BASIC_STATS|unix.STATX_BTIME, &stat))
	stamp := func(at unix.StatxTimestamp) string { return fmt.Sprintf("%d s + %d ns", at.Sec, at.Nsec) }
	e := entry{
		Inode: stat.Ino, Mode: fmt.Sprintf("%o", stat.Mode), Owner: fmt.Sprintf("%d:%d", stat.Uid, stat.Gid),
		Links: stat.Nlink, Size: stat.Size, Modified: stamp(stat.Mtime), Born: stamp(stat.Btime), Xattrs: xattrs(t, path),
	}
	switch stat.Mode & unix.S_IFMT {
	case unix.S_IFREG:
		data, err := os.ReadFile(path)
		if e.Content = fmt.Sprintf("%x", sha256.Sum256(data)); errors.Is(err, unix.EIO) {
			e.Content, err = unreadable, nil
		}
		must(t, err)
	case unix.S_IFLNK:
		target, err := os.Readlink(path)
		must(t, err)
		e.Content = target
	case unix.S_IFCHR, unix.S_IFBLK:
		e.Content = fmt.Sprintf("%d:%d", stat.Rdev_major, stat.Rdev_minor)
	}
	return e
}

func xattrs(t *testing.T, path string) (digests map[string]string) {
	t.Helper()
	buffer := make([]byte, 64<<10)
	n, err := unix.Llistxattr(path, buffer)
	must(t, err)
	for name := range strings.FieldsFuncSeq(string(buffer[:n]), func(r rune) bool { return r == 0 }) {
		n, err := unix.Lgetxattr(path, name, buffer)
		must(t, err)
		if digests == nil {
			digests = map[string]string{}
		}
		digests[name] = fmt.Sprintf("%.8x", sha256.Sum256(buffer[:n]))
	}
	return digests
}

func requireFiles(t *testing.T, root string, want map[string]entry) {
	t.Helper()
	got := survey(t, root)
	for path, e := range want {
		if !reflect.DeepEqual(got[path], e) {
			t.Errorf("%s is %+v; want %+v", path, got[path], e)
		}
	}
	if len(got) != len(want) {
		t.Errorf("there are %d names; want %d", len(got), len(want))
	}
}
