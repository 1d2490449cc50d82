package metadata_test

import (
	"bufio"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ecfs/ecfs/metadata"
)

func (m *mounted) save() {
	m.t.Helper()
	succeed(m.t, m.SaveIndex())
}

// die is crash with a change under way, so that closing the store cannot save its index.
func (m *mounted) die() {
	m.shelf.CutPower()
	_ = m.Update(func(tx *metadata.Tx) error { tx.Put([]byte("lost in the crash"), nil); return nil })
	m.crash()
}

func TestMountAfterCrashResumesFromTheSave(t *testing.T) {
	m := formatOn(t, newShelf(256<<20), 4<<20, smallCache(t))
	m.fill(1, 3<<20)
	tail := string(rune(metadata.TableOpenTails)) + "tail"
	m.commit(tail, secret)
	m.put("not committed", "when the save began")
	m.save()
	succeed(t, m.churn(rand.New(rand.NewPCG(1, 1)), 200, 6000, 100))
	succeed(t, m.Commit())
	m.die()
	if m.indexHolds(secret) {
		t.Fatal("the index holds file content")
	}
	m.mount()
	m.expectRestores(0)
	m.verify()
}

func TestSavesKeepUpWithTheJournalAndWithCheckpoints(t *testing.T) {
	m := formatOn(t, newShelf(256<<20), 4<<20, metadata.Options{IndexDir: t.TempDir()})
	for i := range 170 {
		m.put(fmt.Sprint("key ", i), strings.Repeat("v", 100<<10))
	}
	for _, checkpoint := range []bool{false, true} {
		m.commit("last", fmt.Sprint(checkpoint))
		if checkpoint {
			succeed(t, m.Checkpoint())
		}
		for !m.SavesSettled() {
			time.Sleep(time.Millisecond)
		}
		m.die()
		m.mount()
		m.expectRestores(0)
		m.verify()
	}
}

func TestLargeOpenStripesDoNotKeepAnIdleStoreSaving(t *testing.T) {
	m := formatOn(t, newShelf(1<<30), 4<<20, metadata.Options{IndexDir: t.TempDir()})
	for i := range 170 {
		m.put(fmt.Sprintf("%c%d", metadata.TableOpenTails, i), strings.Repeat("v", 100<<10))
	}
	succeed(t, m.Commit())
	m.save()
	// One more save may have been due already, and each checkpoint makes one.
	for last := m.Stats().Commits + 4; !m.SavesSettled(); time.Sleep(time.Millisecond) {
		if m.Stats().Commits > last {
			t.Fatal("each save makes another due")
		}
	}
	m.die()
	m.mount()
	m.verify()
}

func TestSaveOfChangesThatNeverBecameDurableIsNotBelieved(t *testing.T) {
	m := formatStore(t, smallCache(t))
	m.fill(1, 600<<10)
	m.save()
	before := m.on(m.shelf.Clone(1))

	// The power fails with the pages written, and before their commit.
	flushes := 0
	m.participant.flush = func() (bool, error) {
		if flushes++; flushes == 1 {
			m.put("key 000001", "never durable") // after the cut of the commit that precedes the pages
		} else {
			m.shelf.CutPower()
		}
		return false, nil
	}
	failWith(t, m.SaveIndex(), metadata.ErrStopped)
	m.die()
	m.model = maps.Clone(before.model)
	m.mount()
	m.expectRestores(0)
	m.verify()

	// The save is whole, but these disks never had its commit, or had another in its place.
	m.put("key 000001", "of another history")
	m.save()
	m.die()
	for _, diverged := range []bool{false, true} {
		twin := before.on(before.shelf.Clone(2))
		if twin.options.IndexDir = ""; diverged {
			twin.mount()
			twin.commit("key 000002", "of this history")
			twin.unmount()
		}
		twin.options.IndexDir = copyFolder(t, m.options.IndexDir)
		twin.mount()
		twin.expectRestores(1)
		twin.verify()
	}
}

// savedTwice leaves an index with two saves, and pages that came after them. It
// returns the files as of the last save.
func savedTwice(t *testing.T) (*mounted, map[string]int64) {
	m := formatStore(t, smallCache(t))
	m.fill(1, 1200<<10) // its value log is too long to be verified at a mount
	m.save()
	m.fill(2, 100<<10)
	m.save()
	durable := filesUnder(t, m.options.IndexDir)
	m.fill(3, 400<<10)
	m.die()
	return m, durable
}

func (m *mounted) withCopyOfIndex(t *testing.T) *mounted {
	other := m.on(m.shelf.Clone(1))
	other.t, other.options.IndexDir = t, copyFolder(t, m.options.IndexDir)
	t.Cleanup(other.abandon)
	return other
}

func TestHostLosesWhatTheIndexHadNotFlushed(t *testing.T) {
	base, durable := savedTwice(t)
	for _, fate := range []string{"lost", "empty", "torn"} {
		t.Run(fate, func(t *testing.T) {
			m, harmed := base.withCopyOfIndex(t), 0
			succeed(t, os.WriteFile(filepath.Join(m.options.IndexDir, m.uuid(t), "manifest.new"), []byte("half of one"), 0o600))
			for file, size := range filesUnder(t, m.options.IndexDir) {
				path := m.options.IndexDir + file
				kept, flushed := durable[file]
				switch {
				case flushed && size == kept:
					continue
				case fate == "lost" && !flushed:
					succeed(t, os.Remove(path))
				case fate == "torn":
					data, err := os.ReadFile(path)
					succeed(t, err)
					copy(data[kept:], noise(rand.New(rand.NewPCG(1, 1)), int(size-kept)/2))
					succeed(t, os.WriteFile(path, data, 0o600))
				default:
					succeed(t, os.Truncate(path, kept))
				}
				harmed++
			}
			if harmed < 4 {
				t.Fatalf("only %d files were not flushed", harmed)
			}
			m.mount()
			m.verify()
			m.fill(4, 400<<10)
			m.expectRestores(0)
			m.remount()
			m.verify()
			m.expectRestores(0)
		})
	}
}

func (m *mounted) uuid(t *testing.T) string {
	folders, err := os.ReadDir(m.options.IndexDir)
	succeed(t, err)
	return folders[0].Name()
}

func TestEachFileOfASaveDamagedAfterACrash(t *testing.T) {
	base, durable := savedTwice(t)
	for file, size := range durable {
		for kind, damage := range fileDamage {
			if testing.Short() && kind != "flipped" {
				continue
			}
			t.Run(filepath.Base(file)+" "+kind, func(t *testing.T) {
				m := base.withCopyOfIndex(t)
				succeed(t, damage(m.options.IndexDir+file, size))
				m.mount()
				m.verify()
				m.remount()
				m.verify()
				m.expectRestores(0)
			})
		}
	}
}

func TestManyMountsLeaveFewFiles(t *testing.T) {
	m := formatStore(t, smallCache(t))
	m.fill(1, 100<<10)
	for i := range 36 {
		m.commit(fmt.Sprint("mount ", i), "")
		m.remount()
		m.expectRestores(0)
	}
	if files := filesUnder(t, m.options.IndexDir); len(files) > 32 {
		t.Fatalf("%d files", len(files))
	}
	m.verify()
}

const killedFolder = "ECFS_TEST_KILLED_FOLDER"

// roundChanges are those of one commit of the process that is killed.
func roundChanges(round int, put func(key, value string)) {
	random := rand.New(rand.NewPCG(uint64(round), 0))
	for range 12 {
		put(fmt.Sprintf("key %06d", random.IntN(1500)), noise(random, 800))
	}
	put(fmt.Sprintf("%c%d", metadata.TableOpenTails, round%5), noise(random, 100))
	put("round", strconv.Itoa(round))
}

func openKilled(t *testing.T, folder string, create bool) (s *metadata.Store, round int, unmount func()) {
	o := metadata.Options{IndexDir: folder + "/index", Memory: 1}
	s, unmount = onImages(t, imageOptions{paths: []string{folder + "/a.img", folder + "/b.img"}, size: 256 << 20, create: create}, o)
	succeed(t, s.View(func(tx *metadata.Tx) error {
		value, _ := tx.Get([]byte("round"))
		round, _ = strconv.Atoi(string(value))
		return nil
	}))
	return s, round, unmount
}

// changeUntilKilled prints each round that is durable, while the index is saved without a pause.
func changeUntilKilled(t *testing.T, folder string) {
	s, round, _ := openKilled(t, folder, false)
	go func() {
		for s.SaveIndex() == nil {
		}
	}()
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
		round++
		succeed(t, errors.Join(s.Update(func(tx *metadata.Tx) error {
			roundChanges(round, func(key, value string) { tx.Put([]byte(key), []byte(value)) })
			return nil
		}), s.Commit()))
		fmt.Println(round)
	}
}

func TestKilledAtAnyPointKeepsItsIndex(t *testing.T) {
	if folder := os.Getenv(killedFolder); folder != "" {
		changeUntilKilled(t, folder)
		return
	}
	folder, random := t.TempDir(), rand.New(rand.NewPCG(1, 1))
	s, modelled, unmount := openKilled(t, folder, true)
	succeed(t, s.Commit())
	unmount()
	m := &mounted{t: t, model: contents{}}
	for range scaled(12, 4) {
		child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), killedFolder+"="+folder)
		output, err := child.StdoutPipe()
		succeed(t, errors.Join(err, child.Start()))
		acknowledged := 0
		for lines, left := bufio.NewScanner(output), 1+random.IntN(40); lines.Scan(); left-- {
			if acknowledged, err = strconv.Atoi(lines.Text()); err != nil {
				t.Errorf("the process said %q", lines.Text())
			}
			if left == 1 {
				time.Sleep(time.Duration(random.IntN(5000)) * time.Microsecond)
				succeed(t, child.Process.Kill())
			}
		}
		_ = child.Wait()

		var round int
		if m.Store, round, unmount = openKilled(t, folder, false); round < acknowledged || acknowledged == 0 {
			t.Fatalf("round %d was acknowledged, and the store is at %d", acknowledged, round)
		}
		for ; modelled < round; modelled++ {
			roundChanges(modelled+1, func(key, value string) { m.model[key] = value })
		}
		m.verify()
		m.expectRestores(0)
		unmount()
	}
}
