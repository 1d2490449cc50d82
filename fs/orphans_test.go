package fs

import (
	"bytes"
	"fmt"
	"syscall"
	"testing"
	"testing/synctest"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild"
)

func TestAHeldFileOutlivesItsName(t *testing.T) {
	x := newFixture(t)
	ino := x.file(root, "f")
	for range 2 {
		must(t, errOf(x.Lookup(root, "f")))
	}
	must(t, x.Unlink(root, "f"))
	x.Forget(ino, 1)
	x.write(ino, 0, []byte("still here"))
	if got := x.content(ino); string(got) != "still here" || x.attr(ino).Links != 0 {
		t.Fatalf("got %q with %d links", got, x.attr(ino).Links)
	}
	x.Forget(ino, 1)
	wantErr(t, "a handle of the released file", errOf(x.Lookup(ino, ".")), syscall.ESTALE)
	x.requireEmpty()
}

func TestHeldFilesWithNoNameGoAtACrashOrAClose(t *testing.T) {
	for name, restart := range map[string]func(*fixture){
		"crash": (*fixture).crash,
		"close": func(x *fixture) { x.reopen(rebuild.Options{ReadOnly: true}) },
	} {
		t.Run(name, func(t *testing.T) {
			x := newFixture(t)
			unnamed, err := x.CreateUnnamed(root, NewFile{Mode: syscall.S_IFREG})
			must(t, err)
			x.write(unnamed.Ino, 0, randomBytes(1, 300_000))
			for _, mode := range []uint32{syscall.S_IFDIR, syscall.S_IFLNK} {
				must(t, errOf(x.Create(root, "held", NewFile{Mode: mode, Target: "t"})))
				must(t, x.remove(root, "held", mode == syscall.S_IFDIR))
			}
			must(t, x.Sync())
			restart(x)
			x.requireEmpty()
		})
	}
}

func TestALinkSavesAnUnnamedFile(t *testing.T) {
	x := newFixture(t)
	n, err := x.CreateUnnamed(root, NewFile{Mode: syscall.S_IFREG})
	must(t, err)
	x.write(n.Ino, 0, []byte("kept"))
	must(t, errOf(x.Link(n.Ino, root, "f")))
	x.Forget(n.Ino, 2)
	must(t, x.Sync())
	x.crash()
	if got, err := x.ReadFile("f"); string(got) != "kept" || x.records(byte(metadata.TableOrphans)) != 0 {
		t.Fatalf("got %q, %v, and %d orphans", got, err, x.records(byte(metadata.TableOrphans)))
	}
}

func TestALargeDeletionTakesBoundedStepsAcrossCrashes(t *testing.T) {
	x := newFixture(t)
	const extents = 5 * stepRecords
	ino := x.file(root, "f")
	x.fragment(ino, extents)
	for i := range stepRecords + 10 {
		must(t, x.SetXattr(ino, fmt.Sprint("user.", i), nil, XattrOptions{}))
	}
	must(t, x.Close()) // With no reaper, only the first step is taken.
	must(t, x.Unlink(root, "f"))
	if left := x.records(metadata.AppendFileKey(nil, ino, metadata.KindExtent)...); left != extents-stepRecords {
		t.Fatalf("one step left %d of %d extents", left, extents)
	}
	wantErr(t, "a handle of the half-released file", errOf(x.Lookup(ino, ".")), syscall.ESTALE)
	wantErr(t, "a link to it", errOf(x.Link(ino, root, "back")), syscall.ENOENT)
	must(t, x.Sync())
	x.crash()
	x.crash()
	x.requireEmpty()
}

func TestTheReaperFinishesWhatAnUnlinkLeaves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		x := newFixture(t)
		x.fragment(x.file(root, "f"), 3*stepRecords)
		must(t, x.Unlink(root, "f"))
		synctest.Wait()
		must(t, x.Sync())
		synctest.Wait()
		x.requireEmpty()
	})
}

func TestATrimmedFileNeverShowsOldBytes(t *testing.T) {
	const size = 2 * 4 * stepRecords
	for name, grow := range map[string]func(x *fixture, ino uint64) error{
		"truncate":    func(x *fixture, ino uint64) error { return errOf(x.SetAttr(ino, Change{Fields: SetSize, Size: size})) },
		"write":       func(x *fixture, ino uint64) error { return x.Write(ino, size-1, []byte{0}, WriteOptions{}) },
		"preallocate": func(x *fixture, ino uint64) error { return x.Fallocate(ino, 0, 0, size) },
		"zero":        func(x *fixture, ino uint64) error { return x.Fallocate(ino, unix.FALLOC_FL_ZERO_RANGE, size-1, 1) },
		"clone": func(x *fixture, ino uint64) error {
			src := x.file(root, "zero")
			x.write(src, 0, []byte{0})
			return errOf(x.Clone(src, 0, ino, size-1, 1))
		},
		"crash": func(x *fixture, ino uint64) error {
			must(x.t, x.Sync())
			x.crash()
			if n := x.attr(ino); n.Trimming || n.Mapped != 1 {
				x.t.Fatalf("the mount left %+v", n)
			}
			return errOf(x.SetAttr(ino, Change{Fields: SetSize, Size: size}))
		},
	} {
		t.Run(name, func(t *testing.T) {
			x := newFixture(t)
			ino := x.file(root, "f")
			x.fragment(ino, size/2)
			x.tamper(func(tx *metadata.Tx) { // the first update of a truncation, alone
				n, _ := tx.Inode(ino)
				must(t, x.applyChange(tx, &n, &Change{Fields: SetSize, Size: 1}))
			})
			if !x.attr(ino).Trimming {
				t.Fatal("one step trimmed the whole file")
			}
			must(t, grow(x, ino))
			if want := append([]byte{0xff}, make([]byte, size-1)...); !bytes.Equal(x.content(ino), want) {
				t.Fatal("bytes came back from beyond the truncation")
			}
			if n := x.records(byte(metadata.TableOrphans)); n != 0 {
				t.Fatalf("%d orphans are left", n)
			}
		})
	}
}

func TestFragmentedFilesAreClonedPunchedAndSearchedWhole(t *testing.T) {
	x := newFixture(t)
	const extents = 3 * stepRecords
	src, dst := x.file(root, "src"), x.file(root, "dst")
	for i := extents - 1; i >= 0; i-- { // backwards, so that no two join
		x.write(src, int64(i), []byte{byte(i) | 1})
	}
	must(t, errOf(x.SetAttr(src, Change{Fields: SetSize, Size: 2 * extents})))
	x.fragment(dst, extents)
	if hole, err := x.NextHole(src, 0); hole != extents {
		t.Fatalf("the hole is at %d, %v", hole, err)
	}
	if n, err := x.Clone(src, 0, dst, 0, 1<<40); n != 2*extents || !bytes.Equal(x.content(dst), x.content(src)) {
		t.Fatalf("the clone of %d bytes differs: %v", n, err)
	}
	must(t, x.Fallocate(dst, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 1, 1<<40))
	n, err := x.SetAttr(src, Change{Fields: SetSize, Size: 2})
	if must(t, err); n.Mapped != 2 || x.attr(dst).Mapped != 1 {
		t.Fatalf("%d bytes are left by the truncation and %d by the hole", n.Mapped, x.attr(dst).Mapped)
	}
}

func TestHoldsGiveTheirMemoryBack(t *testing.T) {
	var h holds
	for ino := range uint64(100_000) {
		h.take(ino)
	}
	h.doom(99_999)
	for ino := range uint64(100_000) {
		if release := h.drop(ino, 1); release != (ino == 99_999) {
			t.Fatalf("inode %d: release is %v", ino, release)
		}
	}
	if h.peak > 4096 {
		t.Fatalf("the map still has room for %d", h.peak)
	}
}
