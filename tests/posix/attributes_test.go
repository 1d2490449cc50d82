package posix

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
)

func TestDevicesAndTimesSurviveARemount(t *testing.T) {
	testenv.NeedRoot(t)
	a := testmount.Start(t)
	path, start := filepath.Join(a.Dir, "device"), time.Now()
	must(t, unix.Mknod(path, unix.S_IFBLK|0o600, int(unix.Mkdev(4000, 1_000_000))))
	end := time.Now()
	must(t, unix.UtimesNano(path, []unix.Timespec{{Sec: -86_400, Nsec: 123_456_789}, {Sec: 1 << 33, Nsec: 987_654_321}}))
	a.Remount(a.Disks)
	var st unix.Statx_t
	must(t, unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_ALL, &st))
	born := time.Unix(st.Btime.Sec, int64(st.Btime.Nsec))
	if st.Rdev_major != 4000 || st.Rdev_minor != 1_000_000 || born.Before(start) || born.After(end) ||
		st.Atime.Sec != -86_400 || st.Atime.Nsec != 123_456_789 || st.Mtime.Sec != 1<<33 || st.Mtime.Nsec != 987_654_321 {
		t.Fatalf("got %+v", st)
	}
}

func TestReadingMovesTheAccessTimeUnlessToldNotTo(t *testing.T) {
	a := testmount.Start(t)
	path := filepath.Join(a.Dir, "f")
	must(t, os.WriteFile(path, []byte("content"), 0o644))
	for _, c := range []struct {
		option string
		flags  int
		moves  bool
	}{{"noatime", 0, false}, {"ro", 0, false}, {"relatime", unix.O_NOATIME, false}, {"relatime", 0, true}} {
		a.Remount(a.Disks, c.option)
		before := stat(t, path).Atim
		fd := open(t, path, unix.O_RDONLY|c.flags)
		must(t, errors.Join(errOf(unix.Read(fd, make([]byte, 10))), unix.Close(fd)))
		if moved := stat(t, path).Atim != before; moved != c.moves {
			t.Errorf("%+v: moved is %v", c, moved)
		}
	}
}

func TestListingMovesTheAccessTimeUnlessToldNotTo(t *testing.T) {
	a := testmount.Start(t)
	for _, option := range []string{"nodiratime", "diratime"} {
		a.Remount(a.Disks, option)
		before := stat(t, a.Dir).Atim
		must(t, errOf(os.ReadDir(a.Dir)))
		if moved := stat(t, a.Dir).Atim != before; moved != (option == "diratime") {
			t.Errorf("%s: moved is %v", option, moved)
		}
	}
}

func TestAStrangerCannotClearSetIDBitsButAWriterDoes(t *testing.T) {
	a := startShared(t)
	path := filepath.Join(a.Dir, "program")
	must(t, errors.Join(os.WriteFile(path, nil, 0), unix.Chmod(path, 0o6755)))
	var err error
	asUser(60001, func() { err = unix.Chown(path, -1, -1) })
	if mode := stat(t, path).Mode & 0o7777; !errors.Is(err, unix.EPERM) || mode != 0o6755 {
		t.Errorf("a stranger's chown gave %v and mode %o", err, mode)
	}

	capability := []byte{0, 0, 0, 2, 19: 0}
	must(t, errors.Join(unix.Chmod(path, 0o6777), unix.Setxattr(path, "security.capability", capability, 0)))
	asUser(60001, func() {
		fd := open(t, path, unix.O_WRONLY)
		must(t, errors.Join(errOf(unix.Write(fd, []byte{1})), unix.Close(fd)))
	})
	_, err = unix.Getxattr(path, "security.capability", nil)
	if mode := stat(t, path).Mode & 0o7777; !errors.Is(err, unix.ENODATA) || mode != 0o777 {
		t.Errorf("a write left mode %o, and the capability gives %v", mode, err)
	}
}
