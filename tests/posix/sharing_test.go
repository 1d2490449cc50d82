package posix

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
)

// listFrom reads a directory from a cookie on, with getdents(2).
func listFrom(t *testing.T, dir string, cookie uint64) (entries []fuse.DirEntry) {
	fd := open(t, dir, unix.O_RDONLY)
	defer unix.Close(fd)
	must(t, errOf(unix.Seek(fd, int64(cookie), io.SeekStart)))
	for buf := make([]byte, 4096); ; {
		n, err := unix.Getdents(fd, buf)
		if must(t, err); n == 0 {
			return entries
		}
		for rest := buf[:n]; len(rest) > 0; {
			var e fuse.DirEntry
			rest = rest[e.Parse(rest):]
			entries = append(entries, e)
		}
	}
}

func TestCookiesAndNumbersOutlastChangesAndARemount(t *testing.T) {
	a := testmount.Start(t)
	for i := range 1500 {
		must(t, os.WriteFile(filepath.Join(a.Dir, fmt.Sprint(i)), nil, 0o644))
	}
	before := listFrom(t, a.Dir, 0)
	for _, e := range before[2:801] {
		must(t, os.Remove(filepath.Join(a.Dir, e.Name)))
	}
	a.Unmount()
	a.ForgetIndex()
	a.Mount(a.Without(0, 5))
	if after := listFrom(t, a.Dir, before[700].Off); len(before) != 1502 || !slices.Equal(after, before[801:]) {
		t.Fatalf("%d entries became %d others", len(before), len(after))
	}
}

// An NFS server opens files by these handles.
func TestFileHandlesOutlastARemountAndNeverNameAnotherFile(t *testing.T) {
	testenv.NeedRoot(t)
	a := testmount.Start(t)
	must(t, os.MkdirAll(filepath.Join(a.Dir, "a/b"), 0o755))
	handleOf := func(name string) unix.FileHandle {
		if name != "a/b" {
			must(t, os.WriteFile(filepath.Join(a.Dir, name), []byte(name), 0o644))
		}
		handle, _, err := unix.NameToHandleAt(unix.AT_FDCWD, filepath.Join(a.Dir, name), 0)
		must(t, err)
		return handle
	}
	dir, file, deleted := handleOf("a/b"), handleOf("a/b/file"), handleOf("deleted")
	must(t, errors.Join(os.Remove(filepath.Join(a.Dir, "deleted")), os.Rename(filepath.Join(a.Dir, "a"), filepath.Join(a.Dir, "moved"))))
	a.Run("sync", a.Dir)
	unsynced := handleOf("unsynced")
	a.Kill()
	a.Mount(a.Disks)
	// If the crash took it, the next file takes its number.
	must(t, errors.Join(os.RemoveAll(filepath.Join(a.Dir, "unsynced")), os.WriteFile(filepath.Join(a.Dir, "next"), nil, 0o644)))
	a.Remount(a.Disks)

	mount := open(t, a.Dir, unix.O_RDONLY)
	defer unix.Close(mount)
	through := func(handle unix.FileHandle, look func(path string) (string, error)) string {
		fd, err := unix.OpenByHandleAt(mount, handle, unix.O_RDONLY)
		if err != nil {
			return err.Error()
		}
		defer unix.Close(fd)
		seen, err := look(fmt.Sprint("/proc/self/fd/", fd))
		must(t, err)
		return seen
	}
	content := func(path string) (string, error) { return string(read(t, path)), nil }
	got := []string{through(file, content), through(dir, os.Readlink), through(deleted, content), through(unsynced, content)}
	if want := []string{"a/b/file", filepath.Join(a.Dir, "moved/b"), unix.ESTALE.Error(), unix.ESTALE.Error()}; !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestAMovedDirectoryListsItsNewParent(t *testing.T) {
	a := testmount.Start(t)
	in := func(name string) string { return filepath.Join(a.Dir, name) }
	must(t, errors.Join(os.MkdirAll(in("a/x"), 0o755), os.MkdirAll(in("b/y"), 0o755)))
	check := func(dirs ...string) {
		for _, dir := range dirs {
			if got, want := listFrom(t, in(dir), 0)[1], stat(t, filepath.Dir(in(dir))).Ino; got.Name != ".." || got.Ino != want {
				t.Errorf("%s lists %v, want parent %d", dir, &got, want)
			}
		}
	}
	check("a/x", "b/y")
	must(t, unix.Renameat2(unix.AT_FDCWD, in("a/x"), unix.AT_FDCWD, in("b/y"), unix.RENAME_EXCHANGE))
	check("a/x", "b/y")
	must(t, os.Rename(in("a/x"), in("x")))
	check("x")
}
