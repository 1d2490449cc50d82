package fs

import (
	"errors"
	"syscall"
	"testing"
	"testing/synctest"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/rebuild"
)

func TestAWhiteoutTakesTheOldName(t *testing.T) {
	x := newFixture(t)
	dir := x.dir(root, "d")
	x.file(dir, "taken")
	for _, c := range []struct {
		from   string
		mode   uint32
		newDir uint64
		to     string
	}{
		{"a", syscall.S_IFREG, root, "near"}, {"b", syscall.S_IFDIR, dir, "far"}, {"c", syscall.S_IFREG, dir, "taken"},
	} {
		ino := x.make(root, c.from, c.mode)
		must(t, errors.Join(x.RenameWhiteout(root, c.from, c.newDir, c.to, unix.RENAME_WHITEOUT, 7, 8), x.Sync()))
		x.crash()
		left, leftErr := x.Lookup(root, c.from)
		moved, movedErr := x.Lookup(c.newDir, c.to)
		must(t, errors.Join(leftErr, movedErr))
		if moved.Ino != ino || left.Mode != syscall.S_IFCHR || left.Rdev != 0 || left.UID != 7 || left.GID != 8 || left.Links != 1 {
			t.Errorf("%+v: moved %d to get %d, and left %+v", c, ino, moved.Ino, left)
		}
	}
	wantErr(t, "no replacing", x.RenameWhiteout(root, "near", dir, "taken", unix.RENAME_NOREPLACE, 0, 0), syscall.EEXIST)
	wantErr(t, "exchange", x.RenameWhiteout(root, "near", dir, "taken", unix.RENAME_EXCHANGE, 0, 0), syscall.EINVAL)
	wantErr(t, "over a directory", x.RenameWhiteout(root, "near", dir, "far", 0, 0, 0), syscall.EISDIR)
	x.reopen(rebuild.Options{})
	for _, parent := range []uint64{dir, root} {
		for _, e := range x.entries(parent) {
			must(t, x.remove(parent, e.Name, e.Type == syscall.S_IFDIR))
		}
	}
	if x.requireEmpty(); x.attr(root).Links != 2 {
		t.Errorf("the empty root has %d links", x.attr(root).Links)
	}
}

func TestAFullArrayRefusesAWhiteoutAndChangesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		x := newFixtureOfSize(t, 16<<20)
		ino, other := x.file(root, "a"), x.file(root, "b")
		var err error
		for size := int64(0); err == nil; size += 64 << 10 {
			err = x.Write(ino, size, make([]byte, 64<<10), WriteOptions{})
		}
		err = nil
		for off := int64(1); err == nil; off += 2 {
			err = x.Fallocate(ino, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, off, 1)
		}
		wantErr(t, "whiteout", x.RenameWhiteout(root, "a", root, "b", 0, 0, 0), syscall.ENOSPC)
		if e := x.entries(root); len(e) != 2 || e[0].Ino != ino || e[1].Ino != other {
			t.Errorf("the directory holds %+v", e)
		}
	})
}
