package fs

import (
	"errors"
	"fmt"
	"syscall"
	"testing"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/rebuild"
)

// An index is written to a filesystem of roomy MiB, and not to one of cramped.
const cramped, roomy = 16, 128

func withIndexOf(t *testing.T, mebibytes int) (x *fixture, o rebuild.Options, resize func(int)) {
	folder, resize := testenv.Tmpfs(t, mebibytes)
	x, o = newFixtureOfSize(t, 256<<20), rebuild.Options{IndexDir: folder, Memory: 32 << 20}
	x.reopen(o)
	return x, o, resize
}

// fillIndex changes records until memory can hold no more of them.
func (x *fixture) fillIndex() {
	x.t.Helper()
	ino, value := x.file(root, "filler"), make([]byte, 60<<10)
	for i := range 300 {
		err := x.SetXattr(ino, fmt.Sprint("user.", i), value, XattrOptions{})
		if errors.Is(err, syscall.ENOSPC) && x.meta.Stats().IndexProblem != "" {
			return
		}
		must(x.t, err)
	}
	x.t.Fatal("no change was refused")
}

func TestArrayMountsAgainWhileItsIndexIsFull(t *testing.T) {
	x, o, resize := withIndexOf(t, roomy)
	ino := x.file(root, "kept")
	x.write(ino, 0, []byte("content"))
	// These pages are stored but never saved, so the next mount must hold them too.
	for i := 0; x.meta.Stats().IndexBytes < 2<<20; i++ {
		must(t, x.SetXattr(ino, fmt.Sprint("user.", i), make([]byte, 60<<10), XattrOptions{}))
	}
	resize(cramped)
	x.fillIndex()
	x.reopen(o)
	if got := x.content(ino); string(got) != "content" {
		t.Fatalf("it holds %q", got)
	}
	resize(roomy)
	must(t, x.Unlink(root, "kept"))
}

func TestUpkeepKeepsItsRecordsWhileTheIndexIsFull(t *testing.T) {
	x, _, _ := withIndexOf(t, cramped)
	x.fillIndex()
	settings := x.volume.Settings()
	settings.GraceSeconds = 77
	must(t, x.volume.SetSettings(settings))
	x.crash()
	if got := x.volume.Settings(); got != settings {
		t.Fatalf("%+v", got)
	}
}

func TestFileDeletedWhileTheIndexIsFullIsReleasedLater(t *testing.T) {
	x, _, resize := withIndexOf(t, cramped)
	n, err := x.CreateUnnamed(root, NewFile{Mode: syscall.S_IFREG})
	must(t, err)
	x.fillIndex()
	x.Forget(n.Ino, 1)
	resize(roomy)
	deletedFiles{x.FS}.Finish()
	if _, err := x.GetAttr(n.Ino); err == nil {
		t.Fatal("the file is still there when its space is needed")
	}
}
