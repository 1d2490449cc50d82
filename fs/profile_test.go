package fs

import (
	"bytes"
	"context"
	"fmt"
	"syscall"
	"testing"

	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/rebuild"
)

func (x *fixture) setProfile(ctx context.Context, path, code string) error {
	p, err := placement.NewProfile(code, "", 0, x.volume.Array.ChunkSize())
	must(x.t, err)
	return x.SetProfile(ctx, x.ino(path), p)
}

func (x *fixture) ino(path string) uint64 {
	x.t.Helper()
	ino, err := x.Resolve(path)
	must(x.t, err)
	return ino
}

func (x *fixture) requireProfile(path, want string) {
	x.t.Helper()
	use, err := x.ProfileOf(x.t.Context(), x.ino(path))
	must(x.t, err)
	if got := fmt.Sprint(use.Profile.Code().Name(), " ", use.Stored); got != want {
		x.t.Fatalf("%s: got %s, want %s", path, got, want)
	}
}

func TestAProfileReachesWhatIsAndWhatWillBeUnderItsPath(t *testing.T) {
	x := newFixture(t)
	must(t, x.MkdirAll("safe/deep", 0o755))
	for i := range 2 * stepRecords {
		must(t, x.WriteFile(fmt.Sprint("safe/deep/", i), []byte{1}, 0o644))
	}
	must(t, x.WriteFile("other", make([]byte, 5), 0o644))
	x.fragment(x.file(x.ino("safe"), "fragments"), 2*stepRecords)
	must(t, errOf(x.Link(x.ino("safe/fragments"), x.ino("safe"), "again")))
	before := x.attr(x.ino("safe/deep/0"))

	must(t, x.setProfile(t.Context(), "safe", "3+3"))
	x.crash()
	if after := x.attr(before.Ino); after.Mtime != before.Mtime || after.Ctime != before.Ctime {
		t.Fatalf("%+v became %+v", before, after)
	}
	must(t, x.MkdirAll("/safe//new/", 0o755))
	must(t, x.WriteFile("safe/new/f", make([]byte, 700), 0o644))
	x.write(x.ino("safe/deep/1023"), 1, make([]byte, 7))
	x.requireProfile("safe", "rs:3+3 [{rs:3+3 707} {rs:4+2 2048}]")
	x.requireProfile("safe/deep/1023", "rs:3+3 [{rs:3+3 7} {rs:4+2 1}]")
	x.requireProfile("other", "rs:4+2 [{rs:4+2 5}]")
	wantErr(t, "a clone into the safer directory", errOf(x.Clone(x.ino("other"), 0, x.ino("safe/new/f"), 0, 5)), syscall.EXDEV)

	x.reopen(rebuild.Options{ReadOnly: true}, 0, 2, 4)
	if got, err := x.ReadFile("safe/new/f"); !bytes.Equal(got, make([]byte, 700)) {
		t.Fatalf("without three disks: %d bytes, %v", len(got), err)
	}
}

func TestTheRootsProfileIsTheDefaultAndOverridesAll(t *testing.T) {
	x := newFixture(t)
	x.dir(root, "d")
	must(t, x.setProfile(t.Context(), "d", "3+3"))
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	wantErr(t, "cancelled", x.setProfile(cancelled, "/", "5+1"), context.Canceled)
	must(t, x.setProfile(t.Context(), "/", "5+1"))
	x.crash()
	x.requireProfile("d", "rs:5+1 []")
	if got := x.stripes.Profile(x.stripes.DefaultProfile()).Code().Name(); got != "rs:5+1" {
		t.Fatalf("the default is %s", got)
	}
}
