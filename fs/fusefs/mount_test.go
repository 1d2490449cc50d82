package fusefs

import (
	"errors"
	"strings"
	"syscall"
	"testing"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/ecfs/ecfs/fs"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/rebuild"
)

func newFS(t *testing.T) *fs.FS {
	shelf := simdisk.NewShelf(1, 3, 32<<20)
	if err := rebuild.Create(shelf.Devices(), rebuild.CreateOptions{}); err != nil {
		t.Fatal(err)
	}
	v, err := rebuild.Open(shelf.Devices(), rebuild.Options{})
	if err != nil {
		t.Fatal(err)
	}
	f, err := fs.New(v, fs.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = f.Close(), v.Close() })
	return f
}

func TestAPanicStopsAllChanges(t *testing.T) {
	f := newFS(t)
	if code := mountOptions(f, Options{}, 0).PanicHandler("a bug"); code != fuse.EIO {
		t.Fatalf("the request gets %v", code)
	}
	if err := f.MkdirAll("d", 0o755); !errors.Is(err, syscall.EIO) || !strings.Contains(f.Volume().Meta.Err().Error(), "a bug") {
		t.Fatalf("a later change gave %v, for the cause %v", err, f.Volume().Meta.Err())
	}
}

// go-fuse's defaults accept some of these, which costs round trips on every file.
func TestRequestsWithNothingToDoAreSwitchedOff(t *testing.T) {
	a := newAdapter(newFS(t), false)
	a.skipOpens = true
	got := [...]fuse.Status{a.Open(nil, nil, nil), a.OpenDir(nil, nil, nil), a.Flush(nil, nil)}
	if got != [...]fuse.Status{fuse.ENOSYS, fuse.ENOSYS, fuse.ENOSYS} {
		t.Fatalf("got %v", got)
	}
	a.skipOpens = false
	var out fuse.OpenOut
	if code := a.Open(nil, nil, &out); !code.Ok() || out.OpenFlags != fuse.FOPEN_KEEP_CACHE {
		t.Fatalf("on an older kernel: %v, flags %#x", code, out.OpenFlags)
	}
}

func TestMountNamesWhatIsWrongWithItsDirectory(t *testing.T) {
	f := newFS(t)
	for dir, want := range map[string]error{"mount_test.go": syscall.ENOTDIR, "absent": syscall.ENOENT} {
		if _, err := Mount(f, dir, Options{}); !errors.Is(err, want) || !strings.Contains(err.Error(), dir) {
			t.Errorf("%s: got %v", dir, err)
		}
	}
}
