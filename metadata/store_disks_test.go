package metadata_test

import (
	"bytes"
	"context"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/metadata"
)

// A blockCopy is one block on one disk.
type blockCopy struct {
	disk   *simdisk.Disk
	id     array.DiskID
	offset int64
}

// copiesOf finds the blocks that hold some text.
func (m *mounted) copiesOf(text string) (found []blockCopy) {
	m.t.Helper()
	for i, d := range m.shelf.Disks() {
		if at := bytes.Index(d.Peek(0, 6<<20), []byte(text)); at >= 0 {
			found = append(found, blockCopy{d, array.DiskID(i), int64(at) &^ 4095})
		}
	}
	if len(found) != fixtureCopies {
		m.t.Fatalf("%q is on %d disks", text, len(found))
	}
	return found
}

func (m *mounted) rotEveryCopyOf(text string) {
	for _, c := range m.copiesOf(text) {
		c.disk.RotAt(c.offset + 100)
	}
}

func (m *mounted) scrub(repair bool) metadata.ScrubReport {
	m.t.Helper()
	report, err := m.Scrub(context.Background(), repair)
	succeed(m.t, err)
	return report
}

func TestMetadataOutlivesAnyThreeDisks(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		m.fill(1, 600<<10)
		succeed(t, m.Checkpoint())
		m.fill(2, 400<<10)
		m.crash()
		m.options.ReadOnly = true
		for a := range fixtureDisks {
			for b := range a {
				for c := range b {
					m.mount(a, b, c)
					m.verify()
					m.unmount()
				}
			}
		}
	})
}

func TestJournalMovesOffAFailedDisk(t *testing.T) {
	for name, fail := range map[string]func(*simdisk.Disk){
		"pulled": (*simdisk.Disk).Pull, "hung": (*simdisk.Disk).Hang, "unwritable": (*simdisk.Disk).FailWrites,
	} {
		t.Run(name, func(t *testing.T) {
			withStore(t, func(t *testing.T, m *mounted) {
				m.commit("before", "1")
				failed := m.holders()[0]
				fail(m.shelf.Disk(failed))
				m.commit("after", "2")
				if m.Holds(array.DiskID(failed)) || m.Spare() != fixtureCopies-1 || !m.Whole() {
					t.Fatalf("copies on %v, %d spare", m.holders(), m.Spare())
				}
				holders := m.holders()
				m.crash()
				m.shelf.Disk(failed).Plug()
				m.options.ReadOnly = true
				m.mount(holders[1:]...)
				m.verify()
			})
		})
	}
}

func TestCheckpointRestoresCopies(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		m.fill(1, 900<<10)
		m.remount(0)
		if m.Whole() || m.Spare() != fixtureCopies-2 {
			t.Fatalf("without a disk: whole %v, %d spare", m.Whole(), m.Spare())
		}
		m.remount()
		if !m.Whole() || m.Spare() != fixtureCopies-1 {
			t.Fatalf("with the disk back: whole %v, %d spare", m.Whole(), m.Spare())
		}
		m.remount(0)
		succeed(t, m.array.SetLeaving(1, true))
		succeed(t, m.Checkpoint())
		if !m.Whole() || m.Spare() != fixtureCopies-1 || !slices.Equal(m.holders(), []int{2, 3, 4, 5}) {
			t.Fatalf("copies on %v, %d spare", m.holders(), m.Spare())
		}
		m.remount(0, 1)
		m.verify()
	})
}

func TestCheckpointSurvivesADiskFailing(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		m.fill(1, 900<<10)
		m.shelf.Disk(2).FailWrites()
		succeed(t, m.Checkpoint())
		if m.Holds(2) || !m.Whole() || m.usedChunks() != m.Stats().Sets*fixtureCopies {
			t.Fatalf("copies on %v, %d chunks in use, %+v", m.holders(), m.usedChunks(), m.Stats())
		}
		m.remount(2)
		m.verify()
	})
}

func TestMoreCopiesAreMadeWhenAsked(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		m.fill(1, 400<<10)
		m.SetCopies(9)
		synctest.Wait()
		if m.Spare() != fixtureDisks-1 || !m.Whole() {
			t.Fatalf("%d spare", m.Spare())
		}
	})
}

func TestCopiesSpreadOverDomains(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		for d, domain := range []string{"a", "a", "a", "b", "c", "d"} {
			succeed(t, m.array.SetDomain(array.DiskID(d), domain))
		}
		m.fill(1, 900<<10)
		succeed(t, m.Checkpoint())
		m.unmount()
		m.options.ReadOnly = true
		m.mount(0, 1, 2)
		if m.Spare() != 2 {
			t.Fatalf("losing one domain leaves %d spare", m.Spare())
		}
	})
}

func TestStopBeyondToleranceCondemnsNoDisk(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		m.commit("kept", "1")
		h := history{{"kept": "1"}, {"kept": "1", "unsure": "2"}}
		pulled := m.holders()[:3]
		for _, d := range pulled {
			m.shelf.Disk(d).Pull()
		}
		m.put("unsure", "2")
		failWith(t, m.Commit(), errTooManyLost)
		m.abandon()
		for _, d := range pulled {
			m.shelf.Disk(d).Plug()
		}
		m.mount()
		m.settleOn(h)
		for _, d := range m.array.Disks() {
			if d.State != array.Online {
				t.Fatalf("disk %d is %v", d.ID, d.State)
			}
		}
	})
}

func TestOpenDoesNotWaitForAHungDisk(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		m.fill(1, 900<<10)
		m.commit("last", "1")
		m.crash()
		for _, d := range m.shelf.Disks() {
			var err error
			m.array, err = array.Assemble(m.shelf.Devices(), array.Options{ReadOnly: true})
			succeed(t, err)
			d.Hang()
			start := time.Now()
			m.Store, err = metadata.Open(m.array, m.options)
			succeed(t, err)
			if simulated := time.Since(start); simulated > 5*time.Second {
				t.Fatalf("opening took %v", simulated)
			}
			m.verify()
			d.Plug()
			m.unmount()
		}
	})
}

func TestRecordIsPiecedTogetherAndScrubbed(t *testing.T) {
	for _, ending := range []func(*mounted){(*mounted).unmount, (*mounted).crash} {
		withStore(t, func(t *testing.T, m *mounted) {
			m.commit("long", "the long record"+strings.Repeat("x", 5*4096))
			ending(m)
			// Each block is left good on one copy alone.
			for i, c := range m.copiesOf("the long record") {
				for block := range int64(fixtureCopies) {
					if at := c.offset + block*4096; block != int64(i) && block%2 == 0 {
						c.disk.RotAt(at + 77)
					} else if block != int64(i) {
						c.disk.BadSectorAt(at)
					}
				}
			}
			succeed(t, m.open())
			m.verify()
			if m.Stats().Unclean {
				succeed(t, m.start())
				synctest.Wait()
			} else {
				if report := m.scrub(false); len(report.BadBlocks) != fixtureCopies || report.Repaired+report.Lost+report.WrittenBytes > 0 {
					t.Fatalf("%+v", report)
				}
				if report := m.scrub(true); report.Repaired != 12 || report.BadBlocks[array.DiskID(m.holders()[0])] != 3 {
					t.Fatalf("%+v", report)
				}
			}
			if report := m.scrub(false); len(report.BadBlocks) > 0 || report.ReadBytes != fixtureCopies*m.Stats().JournalBytes {
				t.Fatalf("%+v", report)
			}
		})
	}
}

func TestBadCopyMetAtMountIsHealed(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		m.commit("1", "first value")
		m.unmount()
		copies := m.copiesOf("first value")
		for i, c := range copies {
			c.disk.RotAt(c.offset + 100 - 4096*int64(i%2)) // half of them in the root
		}
		m.mount()
		time.Sleep(time.Minute)
		if report := m.scrub(false); len(report.BadBlocks) > 0 {
			t.Fatalf("%+v", report)
		}
		for _, c := range copies {
			if count := m.array.Disks()[c.id].ChecksumErrors; count != 1 {
				t.Fatalf("disk %d has %d checksum errors", c.id, count)
			}
		}
	})
}

func TestDamageIsNotTakenForTheEnd(t *testing.T) {
	for name, c := range map[string]struct {
		ending func(*mounted)
		spoilt string
		rest   contents
	}{
		"in the middle, after a crash": {(*mounted).crash, "second value", contents{"1": "first value"}},
		"at the end, after an unmount": {(*mounted).unmount, "third value", contents{"1": "first value", "2": "second value"}},
	} {
		t.Run(name, func(t *testing.T) {
			withStore(t, func(t *testing.T, m *mounted) {
				m.commit("1", "first value")
				m.commit("2", "second value")
				m.commit("3", "third value")
				c.ending(m)
				m.rotEveryCopyOf(c.spoilt)
				failWith(t, m.open(), metadata.ErrDamaged, "journal", "bad on every disk")

				m.options.Salvage, m.model = true, c.rest
				succeed(t, m.open())
				m.verify()
				if !strings.Contains(m.Stats().Salvaged, "bad on every disk") {
					t.Fatalf("%+v", m.Stats())
				}
				failWith(t, m.start(), metadata.ErrReadOnly)
			})
		})
	}
}

func TestDamagedCheckpointIsNeverShownInPart(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		m.commit("old", "only in the checkpoint")
		for _, c := range m.copiesOf("only in the checkpoint") {
			c.disk.Poke(c.offset, make([]byte, 4096))
		}
		succeed(t, m.Checkpoint())
		m.unmount()
		m.rotEveryCopyOf("only in the checkpoint")
		m.options.Salvage = true
		failWith(t, m.open(), metadata.ErrDamaged, "checkpoint")
	})
}

func TestScrubReplacesWhatNoCopyHolds(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		m.commit("1", "first value")
		m.commit("2", "second value")
		m.rotEveryCopyOf("first value")
		if report := m.scrub(false); report.Lost != 1 || m.Whole() || m.Spare() >= 0 {
			t.Fatalf("%+v", report)
		}
		if report := m.scrub(true); report.Lost != 0 || report.Repaired != fixtureCopies || !m.Whole() {
			t.Fatalf("%+v", report)
		}
		m.crash()
		m.mount()
		m.verify()
	})
}

func TestUnreadableTailIsReplacedWhenItMustMove(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		m.commit("1", "first value")
		m.rotEveryCopyOf("first value")
		m.shelf.Disk(m.holders()[0]).Pull()
		m.commit("2", "second value")
		synctest.Wait()
		m.crash()
		m.mount()
		m.verify()
	})
}

func TestTornTailIsNoDamage(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		m.commit("kept", "1")
		m.unmount()
		for seed := range uint64(40) {
			torn := m.on(m.shelf.Clone(seed))
			torn.mount()
			torn.put("torn", noise(rand.New(rand.NewPCG(seed, 0)), int(seed%5*3000)))
			torn.shelf.CutPowerAfter(1 + int(seed%4))
			failWith(t, torn.Commit(), metadata.ErrStopped)
			torn.crash()
			torn.options.ReadOnly = true
			torn.mount()
			if report := torn.scrub(false); len(report.BadBlocks) > 0 || report.Lost > 0 {
				t.Fatalf("seed %d: %+v", seed, report)
			}
			torn.unmount()
		}
	})
}
