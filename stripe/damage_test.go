package stripe

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

func (b *bench) stored(size int) Segment {
	b.write(1, 0, size)
	b.reopen(false)
	return b.segments()[0]
}

func TestAReadMendsTheBadBlocksThatItMeets(t *testing.T) {
	for name, spoil := range map[string]func(*simdisk.Disk, int64){"rot": (*simdisk.Disk).RotAt, "bad sector": (*simdisk.Disk).BadSectorAt} {
		t.Run(name, func(t *testing.T) {
			onBench(t, plain, 1, func(b *bench) {
				seg := b.stored(900_000)
				disk, at := b.cellOnDisk(seg, 2, 1)
				spoil(disk, at+segment.BlockSize)
				spoil(b.cellOnDisk(seg, 2, 3))
				if bad, repaired, _ := b.scrub(false); bad < 2 || repaired != 0 {
					t.Fatalf("a check found %d bad blocks, and repaired %d", bad, repaired)
				}
				b.checkAll()
				synctest.Wait()
				b.requireWhole()
			})
		})
	}
}

func TestBadBlocksInThreeCellsAtDifferentOffsetsAreDecoded(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		seg := b.stored(200_000)
		for cell := range 4 {
			disk, at := b.cellOnDisk(seg, 1, cell)
			disk.RotAt(at + int64(cell)*segment.BlockSize)
		}
		if bad, repaired, lost := b.scrub(true); bad != 4 || repaired != 4 || lost != 0 {
			t.Fatalf("%d bad blocks, %d repaired, %d lost", bad, repaired, lost)
		}
		b.requireWhole()
	})
}

func TestOnlyTheBlocksPastSavingFail(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		seg := b.stored(200_000)
		for _, cell := range []int{0, 4, 5} {
			disk, at := b.cellOnDisk(seg, 0, cell)
			disk.RotAt(at + segment.BlockSize)
		}
		if _, err := b.read(1, 0, 200_000, false); !errors.Is(err, ErrDamaged) {
			t.Fatalf("reading a lost block gave %v", err)
		}
		b.check(1, 0, segment.BlockSize, false)
		b.check(1, 2*segment.BlockSize, 190_000, false)
		want := []Range{{From: segment.BlockSize, To: 2 * segment.BlockSize}}
		if got := b.Damage()[seg.ID]; !slices.Equal(got, want) {
			t.Fatalf("the damage is listed as %v", got)
		}
		report, err := b.Relocate(context.Background(), seg.ID, nil)
		if err != nil || !slices.Equal(report.Lost, want) {
			t.Fatalf("moving it gave %+v, %v", report, err)
		}
		if _, err := b.read(1, segment.BlockSize, 1, false); !errors.Is(err, ErrDamaged) {
			t.Fatalf("after the move, the lost block gave %v", err)
		}
	})
}

func TestEveryChecksumTableButOneMayRot(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		seg := b.stored(900_000)
		spoiled := int64(0)
		for holder, slot := range seg.Slots {
			for place := range seg.view.Slots[holder].Holds[1:] {
				b.shelf.Disk(int(slot.Chunk.Disk)).RotAt(simdisk.ChunkOffset(b.array, slot.Chunk) + seg.view.TableOffset(place))
				spoiled++
			}
		}
		b.reopen(true)
		b.checkAll()
		b.reopen(false)
		if bad, repaired, _ := b.scrub(true); bad != spoiled || repaired != spoiled {
			t.Fatalf("of %d bad copies, %d were found and %d repaired", spoiled, bad, repaired)
		}
		b.reopen(true, 1, 2)
		b.requireWhole()
	})
}

// spoilParity changes a parity block of the open segment's first stripe, and its
// checksum with it, as bad memory would have.
func (b *bench) spoilParity(cell int) array.DiskID {
	b.must(b.meta.Commit())
	seg := b.segments()[0]
	disk, at := b.cellOnDisk(seg, 0, cell)
	disk.RotAt(at)
	slot, offset := seg.view.Profile.Geometry.Place(0, cell)
	seg.view.Slots[slot].Table.Load().Record(offset, disk.Peek(at, segment.BlockSize))
	b.reopen(false)
	return seg.Slots[slot].Chunk.Disk
}

func TestScrubFindsParitySpoiledBeforeItsChecksum(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		b.write(1, 0, 200_000)
		disk := b.spoilParity(4)
		report, err := b.Scrub(context.Background(), b.segments()[0].ID, true)
		if err != nil || report.BadBlocks[disk] != 1 || report.Repaired != 1 {
			t.Fatalf("the scrub gave %+v, %v", report, err)
		}
		b.reopen(true, 0, 1)
		b.requireWhole()
	})
}

func TestAReadDecodesAroundSpoiledParity(t *testing.T) {
	for _, cell := range []int{4, 5} {
		onBench(t, plain, 1, func(b *bench) {
			b.write(1, 0, 200_000)
			b.spoilParity(cell)
			slots := b.segments()[0].Slots
			b.reopen(true, int(slots[0].Chunk.Disk))
			b.checkAll()
			b.reopen(true, int(slots[0].Chunk.Disk), int(slots[1].Chunk.Disk))
			if _, err := b.read(1, 0, segment.BlockSize, true); !errors.Is(err, ErrDamaged) {
				t.Fatalf("with no good parity to spare, the read gave %v", err)
			}
		})
	}
}

func TestAHungDiskIsReadAround(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		b.stored(3 << 20)
		b.shelf.Disk(2).Hang()
		start := time.Now()
		b.checkAll()
		if waited := time.Since(start); waited > 2*time.Second || !b.array.Online(2) {
			t.Fatalf("reading took %v on the simulated clock; the disk is online: %v", waited, b.array.Online(2))
		}
		b.write(2, 0, 2<<20)
		b.must(b.meta.Commit())
		if got := b.Redundancy().Survives; got != 1 {
			t.Fatalf("the array survives %d more losses", got)
		}
		b.checkAll()
	})
}

func TestASlowDiskIsWaitedForWhenNothingElseServes(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		b.stored(500_000)
		b.reopen(true, 0, 1)
		b.shelf.Disk(2).Slow(2 * time.Second)
		b.checkAll()
	})
}

func TestAThirdFailureStopsWritesAndCondemnsNoDisk(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		b.write(1, 0, 500_000)
		b.must(b.meta.Commit())
		promised := b.files[1]
		for disk := range 3 {
			b.shelf.Disk(disk).Pull()
		}
		if err := errors.Join(b.tryWrite(1, 0, b.random(500_000)), b.meta.Commit()); !errors.Is(err, ErrBeyondTolerance) {
			t.Fatalf("writing without three disks gave %v", err)
		}
		b.abandon()
		for disk := range 3 {
			b.shelf.Disk(disk).Plug()
		}
		b.open(false)
		b.files[1] = promised
		b.requireWhole()
		if got := b.Redundancy().Survives; got != 2 {
			t.Fatalf("with all disks back, the array survives %d losses", got)
		}
	})
}

func TestBeyondToleranceWhatSurvivesIsServedAndTheRestListed(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		b.stored(640 << 10)
		b.reopen(true, 0, 2, 4)
		seg := b.segments()[0]
		lost := b.Unreadable(seg)
		if summary := b.Redundancy(); summary.Survives != -1 || summary.Lost != 1 || len(lost) == 0 {
			t.Fatalf("%+v, with the lost ranges %v", summary, lost)
		}
		for off := int64(0); off < 640<<10; off += segment.BlockSize {
			if !byterange.Overlaps(lost, Range{From: off, To: off + segment.BlockSize}) {
				b.check(1, off, segment.BlockSize, true)
			} else if _, err := b.read(1, off, segment.BlockSize, true); !errors.Is(err, ErrDamaged) {
				t.Fatalf("the lost block at %d gave %v", off, err)
			}
		}
	})
}

func TestAuditNamesAndMendsWrongRecords(t *testing.T) {
	var key keys.Buffer
	first := extent.Extent{Segment: 1, Length: 1000}
	for name, c := range map[string]struct {
		spoil func(tx *metadata.Tx)
		loses bool
	}{
		"no usage":        {func(tx *metadata.Tx) { tx.Delete(key.Segment(metadata.TableUsage, 1)) }, false},
		"no reference":    {func(tx *metadata.Tx) { tx.Delete(extent.ReferenceKey(&key, 1, first)) }, false},
		"stray reference": {func(tx *metadata.Tx) { tx.Put(extent.ReferenceKey(&key, 9, first), []byte{1, 0, 0, 0}) }, false},
		"no share":        {func(tx *metadata.Tx) { keys.DeleteAll(tx, metadata.TableShares, 1) }, false},
		"stray usage":     {func(tx *metadata.Tx) { tx.Put(key.Segment(metadata.TableUsage, 77), make([]byte, 16)) }, false},
		"invalid extent":  {func(tx *metadata.Tx) { tx.Put(key.Extent(1, 0), []byte("nonsense")) }, true},
		"invalid segment": {func(tx *metadata.Tx) { tx.Put(key.Segment(metadata.TableSegments, 1), []byte("nonsense")) }, true},
	} {
		t.Run(name, func(t *testing.T) {
			onBench(t, plain, 1, func(b *bench) {
				b.stored(1000)
				b.clone(1, 0, 2, 0, 500)
				b.must(b.meta.Update(func(tx *metadata.Tx) error { c.spoil(tx); return nil }))
				b.reopen(false)
				if _, err := b.read(1, 0, 1000, false); errors.Is(err, ErrDamaged) != c.loses {
					t.Fatalf("before the repair, a read gave %v", err)
				}
				problems, err := b.Audit(context.Background(), true)
				if err != nil || len(problems) == 0 || (problems[0].Cost != "") != c.loses {
					t.Fatalf("the audit gave %+v, %v", problems, err)
				}
				if c.loses {
					clear(b.files)
				}
				b.write(3, 0, 100_000)
				b.requireWhole()
			})
		})
	}
}

func TestASegmentThatIsNotUnderstoodKeepsItsChunks(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		seg := b.stored(900_000)
		setProfile := func(id ProfileID) {
			r := seg.view.Record(true)
			r.Profile = keys.ProfileID(id)
			b.must(b.meta.Update(func(tx *metadata.Tx) error { segment.PutRecord(tx, b.array, seg.view.ID, r); return nil }))
			b.reopen(false)
		}
		setProfile(77)
		b.must(b.meta.Checkpoint())
		b.must(b.meta.Checkpoint())
		setProfile(seg.Profile)
		b.requireWhole()

		setProfile(77)
		before := b.array.Fit(1)
		_, err := b.Audit(context.Background(), true)
		if freed := b.array.Fit(1) - before; err != nil || freed != int64(len(seg.Slots)) {
			t.Fatalf("setting it aside freed %d chunks: %v", freed, err)
		}
	})
}
