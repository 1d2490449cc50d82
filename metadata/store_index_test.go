package metadata_test

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/metadata"
)

// smallCache keeps most of a megabyte of metadata out of memory.
func smallCache(t *testing.T) metadata.Options {
	return metadata.Options{IndexDir: t.TempDir(), Memory: 1}
}

// filesUnder returns the size of each file, by its path relative to root.
func filesUnder(t *testing.T, root string) map[string]int64 {
	files := map[string]int64{}
	succeed(t, filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		var stat unix.Stat_t
		if err == nil && !d.IsDir() && unix.Stat(path, &stat) == nil {
			files[strings.TrimPrefix(path, root)] = min(stat.Size, stat.Blocks*512)
		}
		return nil
	}))
	return files
}

func (m *mounted) expectRestores(want int) {
	m.t.Helper()
	if stats := m.Stats(); stats.IndexRestores != want {
		m.t.Fatalf("the index was restored %d times, want %d (%s)", stats.IndexRestores, want, stats.RestoreCause)
	}
}

var fileDamage = map[string]func(path string, size int64) error{
	"emptied":   func(path string, _ int64) error { return os.Truncate(path, 0) },
	"cut short": func(path string, size int64) error { return os.Truncate(path, size/2) },
	"deleted":   func(path string, _ int64) error { return os.Remove(path) },
	"flipped": func(path string, size int64) error {
		file, err := os.OpenFile(path, os.O_RDWR, 0)
		if err != nil {
			return err
		}
		var b [1]byte
		_, readErr := file.ReadAt(b[:], size/3)
		b[0] ^= 4
		_, err = file.WriteAt(b[:], size/3)
		return errors.Join(readErr, err, file.Close())
	},
}

func TestDamagedIndexFileIsNoticedAtMount(t *testing.T) {
	base := formatStore(t, smallCache(t))
	base.fill(1, 400<<10)
	base.unmount()
	files := filesUnder(t, base.options.IndexDir)
	if len(files) < 5 {
		t.Fatalf("the index has only %v", files)
	}
	for file, size := range files {
		for kind, damage := range fileDamage {
			t.Run(filepath.Base(file)+" "+kind, func(t *testing.T) {
				m := base.on(base.shelf.Clone(1))
				m.t, m.options = t, metadata.Options{IndexDir: copyFolder(t, base.options.IndexDir), ReadOnly: true}
				succeed(t, damage(m.options.IndexDir+file, size))
				m.mount()
				defer m.abandon()
				m.expectRestores(1)
				m.verify()
			})
		}
	}
}

func TestIndexFileDamagedWhileMounted(t *testing.T) {
	base := formatStore(t, smallCache(t))
	base.fill(1, 600<<10)
	base.unmount()
	restores := 0
	for _, c := range []struct {
		file    string
		writing bool // Badger has its files open for writing
	}{{"000001.vlog", false}, {"000001.sst", false}, {"", false}, {"000001.vlog", true}, {"00001.mem", true}, {"", true}} {
		for kind, damage := range fileDamage {
			if c.file == "" && kind != "deleted" || c.file != "" && kind != "emptied" && testing.Short() {
				continue
			}
			t.Run(fmt.Sprint(c, kind), func(t *testing.T) {
				m := base.on(base.shelf.Clone(1))
				m.t, m.options.IndexDir = t, t.TempDir()
				if !c.writing {
					m.options.IndexDir = copyFolder(t, base.options.IndexDir)
				}
				m.mount()
				defer m.abandon()
				restores -= m.Stats().IndexRestores
				if path := filepath.Join(m.Stats().IndexPath, "pages-1", c.file); c.file == "" {
					succeed(t, os.RemoveAll(m.options.IndexDir))
				} else {
					succeed(t, damage(path, max(3, filesUnder(t, path)[""])))
				}
				m.put("key 000000", "not yet committed")
				m.verify()
				m.fill(3, 500<<10)
				m.verify()
				restores += m.Stats().IndexRestores
				m.remount()
				m.verify()
			})
		}
	}
	if restores < scaled(10, 5) {
		t.Fatalf("only %d of the cases needed a restoration", restores)
	}
}

func TestPageIsLostInTheMiddleOfAnUpdate(t *testing.T) {
	for _, disksGone := range []bool{false, true} {
		m := formatStore(t, smallCache(t))
		m.fill(1, 600<<10)
		m.remount()
		err := m.Update(func(tx *metadata.Tx) error {
			tx.Put([]byte("key 000000"), []byte("first half"))
			succeed(t, os.Truncate(filepath.Join(m.options.IndexDir, m.array.UUID().String(), "pages-1", "000001.vlog"), 0))
			if disksGone {
				m.shelf.CutPower()
			}
			tx.Put([]byte("key 001000"), []byte("second half"))
			return nil
		})
		if disksGone {
			failWith(t, err, metadata.ErrStopped, "restoring the index")
			failWith(t, m.View(nil), metadata.ErrStopped)
		} else {
			succeed(t, errors.Join(err, m.Commit()))
			m.model["key 000000"], m.model["key 001000"] = "first half", "second half"
			m.expectRestores(1)
			m.verify()
		}
		m.crash()
		m.mount()
		m.verify()
	}
}

func TestIndexIsUsedAsFarAsItIsProven(t *testing.T) {
	m := formatStore(t, metadata.Options{IndexDir: t.TempDir()})
	m.fill(1, 100<<10)
	m.remount()
	m.expectRestores(0)

	// A crash leaves it as it was at the mount, and the journal has the rest.
	m.commit("after", "the mount")
	m.crash()
	m.mount()
	m.expectRestores(0)
	m.verify()
	m.unmount()

	// Two copies of the array go separate ways for as many commits.
	twin := m.on(m.shelf.Clone(1))
	twin.options.IndexDir = ""
	for name, each := range map[string]*mounted{"one": m, "two": twin} {
		each.mount()
		each.commit("history", name)
		each.unmount()
	}
	twin.options = m.options
	twin.mount()
	twin.expectRestores(1)
	twin.verify()
	twin.unmount()

	// The journal no longer reaches back to it.
	twin.options.IndexDir = ""
	twin.mount()
	twin.commit("history", "three")
	succeed(t, twin.Checkpoint())
	twin.options = m.options
	twin.remount()
	twin.expectRestores(1)
	twin.verify()
}

func TestIndexFolderIsPrivateAndExclusive(t *testing.T) {
	m := formatStore(t, metadata.Options{IndexDir: t.TempDir() + "/made/./on demand/"})
	m.commit("key", "value")
	path := m.Stats().IndexPath
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o700 || filepath.Base(path) != m.array.UUID().String() {
		t.Fatalf("%s: %v, %v", path, info, err)
	}
	other := m.on(m.shelf.Clone(1))
	notAFolder := filepath.Join(t.TempDir(), "file")
	succeed(t, os.WriteFile(notAFolder, nil, 0o600))
	for folder, why := range map[string]string{m.options.IndexDir: "another process", notAFolder: "not a directory"} {
		other.options.IndexDir = folder
		other.mount()
		other.verify()
		if stats := other.Stats(); stats.IndexPath != "" || !strings.Contains(stats.IndexProblem, why) {
			t.Fatalf("%+v", stats)
		}
		other.unmount()
	}
}

func TestFreshIndexLeavesTheOldOneAlone(t *testing.T) {
	m := formatStore(t, smallCache(t))
	m.fill(1, 600<<10)
	m.unmount()
	before := filesUnder(t, m.options.IndexDir)
	m.options.FreshIndex = true
	m.mount()
	m.expectRestores(1)
	m.verify()
	m.unmount()
	if after := filesUnder(t, m.options.IndexDir); !reflect.DeepEqual(before, after) {
		t.Fatalf("the folder held %v, and now %v", before, after)
	}
	m.options.FreshIndex = false
	m.mount()
	m.expectRestores(0)
}

func TestIndexStaysSmallUnderChurn(t *testing.T) {
	if testing.Short() {
		t.Skip("it writes some 50 MB")
	}
	m := formatOn(t, newShelf(256<<20), 4<<20, smallCache(t))
	m.fill(1, 1<<20)
	random, generations := rand.New(rand.NewPCG(5, 5)), map[string]bool{}
	for range 30 {
		for range 20 {
			succeed(t, m.churn(random, 8, 2000, 400))
		}
		var size int64
		for file, bytes := range filesUnder(t, m.options.IndexDir) {
			size += bytes
			if strings.HasSuffix(file, ".vlog") {
				generations[filepath.Dir(file)] = true
			}
		}
		// Badger's own files and the ballast are a few megabytes whatever it holds.
		if stats := m.Stats(); size > 4*stats.Bytes+14<<20 || stats.CachedBytes > 1<<20 {
			t.Fatalf("the index takes %d bytes; %+v", size, stats)
		}
	}
	if len(generations) < 3 {
		t.Fatalf("the churn went through only %d generations", len(generations))
	}
	m.remount()
	m.expectRestores(0)
	m.verify()
}

func TestIndexFilesystemFills(t *testing.T) {
	testenv.NeedRoot(t)
	o := smallCache(t)
	if err := unix.Mount("tmpfs", o.IndexDir, "tmpfs", 0, "size=40m"); err != nil {
		testenv.Lacks(t, fmt.Sprint("a tmpfs cannot be mounted: ", err))
	}
	t.Cleanup(func() { _ = unix.Unmount(o.IndexDir, unix.MNT_DETACH) })
	m := formatStore(t, o)
	m.fill(1, 600<<10)
	m.remount()
	m.fill(2, 600<<10)

	// Another program fills it, in two steps.
	filler := filepath.Join(o.IndexDir, "filler")
	succeed(t, os.WriteFile(filler, make([]byte, 16<<20), 0o600))
	for m.Stats().IndexProblem == "" {
		m.fill(3, 1<<20)
	}
	failWith(t, os.WriteFile(filler, make([]byte, 40<<20), 0o600), unix.ENOSPC)
	m.fill(4, 2<<20)
	m.verify()
	if problem := m.Stats().IndexProblem; !strings.Contains(problem, "nearly full") {
		t.Fatalf("the store says %q", problem)
	}
	m.remount()
	m.verify()

	succeed(t, os.Remove(filler))
	m.remount()
	m.expectRestores(0)
	m.verify()
}
