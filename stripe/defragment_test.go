package stripe

import (
	"context"
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/ecfs/ecfs/metadata"
)

const mib = 1 << 20

var roomy = shape{code: "rs:4+2", disks: 6, cell: 16 << 10, chunk: mib, size: 64 * mib}

func onSpinningBench(t *testing.T, sh shape, test func(b *bench)) {
	t.Helper()
	onBench(t, sh, 1, func(b *bench) {
		for _, disk := range b.shelf.Disks() {
			disk.Spin(150e6, 10*time.Millisecond)
		}
		b.reopen(false)
		test(b)
	})
}

// overwrite writes pieces at the given multiples of their size, within the file's model.
func (b *bench) overwrite(ino uint64, size int, places []int) {
	for _, place := range places {
		data := b.files[ino][place*size:][:size]
		copy(data, b.random(size))
		w, err := b.Write(0, data, int64(place*size))
		b.must(err)
		b.must(b.meta.Update(func(tx *metadata.Tx) error { b.Map(tx, ino, int64(place*size), w); return nil }))
	}
}

func (b *bench) download(ino uint64, size, piece int) {
	b.files[ino] = make([]byte, size)
	b.overwrite(ino, piece, b.rng.Perm(size/piece))
}

func (b *bench) overwriteATenth(ino uint64) {
	blocks := len(b.files[ino]) / 4096
	b.overwrite(ino, 4096, b.rng.Perm(blocks)[:blocks/10])
}

func (b *bench) scatter(ino uint64) Scatter {
	s, err := DefragmenterOf(b.Store).Measure(context.Background(), ino)
	b.must(err)
	return s
}

// countingJob adds the bytes that it rewrites to moved, and cleans the emptiest segment.
func (b *bench) countingJob(moved *int64) DefragmentJob {
	return DefragmentJob{
		Admit:   func(context.Context) error { return nil },
		Rewrote: func(bytes int64, _ Report) { *moved += bytes },
		Clean: func(ctx context.Context) bool {
			victims := slices.DeleteFunc(b.segments(), func(s Segment) bool { return !s.Sealed || s.Live == 0 || s.Live > s.Bytes*127/128 })
			if len(victims) == 0 {
				return false
			}
			_, err := b.Relocate(ctx, slices.MinFunc(victims, func(x, y Segment) int { return int(x.Live - y.Live) }).ID, nil)
			return err == nil
		},
	}
}

func (b *bench) defragment(files ...uint64) (moved int64) {
	b.t.Helper()
	for _, ino := range files {
		b.must(DefragmenterOf(b.Store).Rewrite(context.Background(), ino, b.countingJob(&moved)))
	}
	return moved
}

func (b *bench) defragmentDue() (moved int64) {
	b.t.Helper()
	b.must(DefragmenterOf(b.Store).RewriteDue(context.Background(), time.Minute, b.countingJob(&moved)))
	return moved
}

func (b *bench) readThrough(ino uint64) {
	for off := 0; off < len(b.files[ino]); off += mib {
		b.check(ino, int64(off), min(mib, len(b.files[ino])-off), false)
	}
}

// seeksOfColdRead gives readahead less memory than the file takes, as a large file would.
func (b *bench) seeksOfColdRead(ino uint64) int64 {
	b.reopen(true)
	b.must(b.Close())
	b.array.ForgetClaims()
	var err error
	b.Store, err = Open(b.array, b.meta, Options{ReadOnly: true, Memory: 10 * mib})
	b.must(err)
	defer b.reopen(false)
	before := b.shelf.Counters().Seeks
	b.readThrough(ino)
	return b.shelf.Counters().Seeks - before
}

func (b *bench) countExtents(ino uint64) (n int) {
	b.must(b.meta.View(func(tx *metadata.Tx) error {
		b.Extents(tx, ino, 0, func(Extent) bool { n++; return true })
		return nil
	}))
	return n
}

func TestADefragmentedFileSeeksLikeAFreshOne(t *testing.T) {
	onSpinningBench(t, roomy, func(b *bench) {
		const size = 16 * mib
		b.write(1, 0, size)
		b.write(2, 0, size)
		b.overwriteATenth(2)
		b.download(3, size, 64<<10)
		fresh := b.seeksOfColdRead(1)
		if moved := b.defragment(1); moved != 0 {
			t.Errorf("%d bytes of a fresh file were rewritten", moved)
		}
		for _, ino := range []uint64{2, 3} {
			before, moved := b.seeksOfColdRead(ino), b.defragment(ino)
			after := b.seeksOfColdRead(ino)
			if before < 3*fresh || after > fresh*3/2 || moved != size || b.countExtents(ino) > 6 {
				t.Errorf("file %d: from %d seeks to %d (fresh: %d), by moving %d bytes into %d extents", ino, before, after, fresh, moved, b.countExtents(ino))
			}
		}
		if moved := b.defragment(1, 2, 3); moved != 0 {
			t.Errorf("a second run rewrote %d bytes", moved)
		}
		b.requireWhole()
	})
}

func TestFilesAreJudgedByWhatTheirDisksPay(t *testing.T) {
	age := func(b *bench) {
		b.download(1, 8*mib, 128<<10)
		b.download(2, 8*mib, 4096)
		// Many extents, but nothing to seek for and none that could be joined.
		for at := int64(0); at < 600; at++ {
			b.write(3, at*200, 100)
		}
	}
	judged := func(b *bench) []bool {
		return []bool{b.scatter(1).Bytes > 0, b.scatter(2).Bytes > 0, b.scatter(3).Bytes > 0}
	}
	onSpinningBench(t, roomy, func(b *bench) {
		if age(b); !slices.Equal(judged(b), []bool{true, true, false}) {
			t.Errorf("scattered on hard disks: %v", judged(b))
		}
	})
	onBench(t, roomy, 1, func(b *bench) {
		if age(b); !slices.Equal(judged(b), []bool{false, true, false}) {
			t.Errorf("scattered on SSDs: %v", judged(b))
		}
		if b.defragment(2); b.countExtents(2) > 3 {
			t.Errorf("%d extents are left", b.countExtents(2))
		}
		b.requireWhole()
	})
}

func TestSharedBytesMoveOnceAndThenStay(t *testing.T) {
	const size, piece = 4 * mib, 32 << 10
	for name, share := range map[string]func(b *bench){
		"a clone":          func(b *bench) { b.clone(1, 0, 2, 0, size) },
		"clones that part": func(b *bench) { b.clone(1, 0, 2, 0, size); b.overwriteATenth(1); b.overwriteATenth(2) },
		"another order": func(b *bench) {
			for to, from := range b.rng.Perm(size / piece) {
				b.clone(1, int64(from*piece), 2, int64(to*piece), piece)
			}
		},
		"twice in one file": func(b *bench) { b.clone(1, 0, 1, size, size) },
	} {
		t.Run(name, func(t *testing.T) {
			onSpinningBench(t, roomy, func(b *bench) {
				b.download(1, size, piece)
				share(b)
				used := b.Space(0).Used
				if moved := b.defragment(1, 2); moved < size || moved > used || b.Space(0).Used != used {
					t.Errorf("moved %d bytes, and usage went from %d to %d", moved, used, b.Space(0).Used)
				}
				if moved := b.defragment(2, 1); moved != 0 {
					t.Errorf("a second run rewrote %d bytes", moved)
				}
				b.requireWhole()
			})
		})
	}
}

func TestDefragmentingAFullArray(t *testing.T) {
	onSpinningBench(t, shape{code: "rs:4+2", disks: 6, cell: 4 << 10, size: 12 * mib}, func(b *bench) {
		b.download(1, 6*mib, 16<<10)
		ino := uint64(2)
		for b.tryWrite(ino, 0, b.random(256<<10)) == nil {
			ino++
		}
		if b.defragment(1); b.scatter(1).Bytes > 0 {
			t.Errorf("it is still scattered: %+v", b.scatter(1))
		}
		b.reopen(false)
		b.requireWhole()
		b.SetReclaimer(func() bool { return b.countingJob(nil).Clean(context.Background()) })
		for gone := uint64(2); gone < 14; gone++ {
			b.remove(gone)
		}
		b.write(ino, 0, 2*mib)
	})
}

// A full array's commits pad large open stripes, which gives the cleaner new work.
func TestDefragmentingEndsWhenPaddingWastesWhatCleaningWins(t *testing.T) {
	for _, each := range []struct {
		code  string
		disks int
		want  error
	}{{"rs:2+1", 3, ErrNoSpace}, {"rs:4+2", 6, nil}} {
		onSpinningBench(t, shape{code: each.code, disks: each.disks, cell: 64 << 10, size: 8 * mib}, func(b *bench) {
			b.download(1, 4*mib, 16<<10)
			b.fillUp(2, 50_000)
			job, cleanings := b.countingJob(new(int64)), 0
			clean, most := job.Clean, 1000
			job.Clean = func(ctx context.Context) bool {
				cleanings++
				return cleanings <= most && clean(ctx)
			}
			if err := DefragmenterOf(b.Store).Rewrite(context.Background(), 1, job); !errors.Is(err, each.want) {
				t.Errorf("%s: it ended with %v", each.code, err)
			}
			if cleanings > most {
				t.Errorf("%s: cleaning goes on and on", each.code)
			}
			b.reopen(false)
			b.requireWhole()
			b.remove(1)
			b.cleanOnDemand(most)
			b.write(1, 0, mib)
		})
	}
}

func TestAPowerCutWhileDefragmentingLosesNothing(t *testing.T) {
	for cut := 1; cut < 120; cut += 23 {
		onSpinningBench(t, plain, func(b *bench) {
			b.download(1, 2*mib, 16<<10)
			b.clone(1, mib/2, 2, 0, mib)
			b.must(b.meta.Commit())
			b.shelf.CutPowerAfter(cut)
			_ = DefragmenterOf(b.Store).Rewrite(context.Background(), 1, b.countingJob(new(int64)))
			_ = b.meta.Commit()
			b.crash()
			b.open(false)
			if b.defragment(1); b.scatter(1).Bytes > 0 {
				t.Errorf("cut %d: it is still scattered", cut)
			}
			b.reopen(true, 1, 4)
			b.checkAll()
		})
	}
}

func TestWritesDuringARewriteWin(t *testing.T) {
	onSpinningBench(t, roomy, func(b *bench) {
		b.download(1, 8*mib, 4096)
		done := make(chan error)
		go func() { done <- DefragmenterOf(b.Store).Rewrite(context.Background(), 1, b.countingJob(new(int64))) }()
		for range 200 {
			b.overwrite(1, 4096, []int{b.rng.IntN(2048)})
			time.Sleep(3 * time.Millisecond)
		}
		b.must(<-done)
		b.requireWhole()
	})
}

func TestDefragmentingNeverMakesBytesLessSafe(t *testing.T) {
	onSpinningBench(t, plain, func(b *bench) {
		b.download(1, 2*mib, 16<<10)
		b.download(2, mib/4, 16<<10)
		b.reopen(false)
		// This opens the segment for rewritten bytes while a disk is away.
		path := b.shelf.Disk(2).Path()
		b.must(b.array.SetOffline(2))
		b.defragment(2)
		b.must(b.array.SetOnline(2))
		if err := DefragmenterOf(b.Store).Rewrite(context.Background(), 1, b.countingJob(new(int64))); err == nil {
			t.Errorf("bytes were moved to a segment that lacks %s", path)
		}
		delete(b.files, 2)
		b.reopen(true, 0, 1)
		b.checkAll()
	})
}

func TestUnreadableBytesStayWhereTheyAre(t *testing.T) {
	onSpinningBench(t, plain, func(b *bench) {
		b.download(1, 2*mib, 16<<10)
		b.reopen(false)
		for cell := range 3 {
			disk, at := b.cellOnDisk(b.segments()[0], 0, cell)
			disk.RotAt(at)
		}
		err := DefragmenterOf(b.Store).Rewrite(context.Background(), 1, b.countingJob(new(int64)))
		if _, readErr := b.read(1, 0, 2*mib, true); !errors.Is(err, ErrDamaged) || !errors.Is(readErr, ErrDamaged) {
			t.Errorf("the rewrite says %v, and a read %v", err, readErr)
		}
	})
}

func TestFilesThatWaitOutlastACrash(t *testing.T) {
	onSpinningBench(t, roomy, func(b *bench) {
		b.download(1, 8*mib, 64<<10)
		b.must(b.meta.Commit())
		b.crash()
		b.open(false)
		if moved := b.defragmentDue(); moved != 0 {
			t.Errorf("%d bytes were rewritten at once", moved)
		}
		time.Sleep(time.Minute)
		if moved := b.defragmentDue(); moved != 8*mib {
			t.Errorf("%d bytes were rewritten", moved)
		}
		b.reopen(false)
		if DefragmenterOf(b.Store).AnyDue(0) {
			t.Error("the file still waits")
		}
		b.requireWhole()
	})
}

func TestADatabaseIsRewrittenOnlyAsItsWritesPay(t *testing.T) {
	onSpinningBench(t, roomy, func(b *bench) {
		const size = 4 * mib
		b.write(1, 0, size)
		b.write(2, 0, 16*mib)
		time.Sleep(time.Minute)
		moved, written := b.defragmentDue(), int64(0)
		for range 30 {
			b.overwriteATenth(1)
			written += size / 10
			if busy := b.defragmentDue(); busy > 0 {
				t.Fatalf("%d bytes of a busy file were rewritten", busy)
			}
			time.Sleep(time.Minute)
			moved += b.defragmentDue()
		}
		if moved == 0 || moved > 2*written {
			t.Errorf("%d bytes were rewritten for %d written", moved, written)
		}
		b.requireWhole()
	})
}

func TestASlowReadIsEvidence(t *testing.T) {
	onSpinningBench(t, roomy, func(b *bench) {
		d := func() Defragmenter { return DefragmenterOf(b.Store) }
		b.write(1, 0, 8*mib)
		b.write(2, 0, 8*mib)
		time.Sleep(time.Minute)
		b.defragmentDue()
		b.overwriteATenth(1)
		time.Sleep(time.Minute)
		if moved := b.defragmentDue(); moved > 0 || d().AnyDue(0) || d().Neglected(false) != 1 {
			t.Fatalf("a few writes paid for %d bytes, and left %d files neglected", moved, d().Neglected(false))
		}
		b.reopen(false)
		b.readThrough(2)
		b.check(1, 4*mib, 4096, false)
		if d().AnyDue(0) || d().Neglected(false) != 1 {
			t.Fatal("a fast read, a short one or a mount changed the backlog")
		}
		b.readThrough(1)
		time.Sleep(time.Minute)
		if moved := b.defragmentDue(); moved != 8*mib || d().Neglected(true) != 0 {
			t.Errorf("%d bytes were rewritten", moved)
		}
	})
}

func TestADeletedFileLeavesTheBacklog(t *testing.T) {
	onSpinningBench(t, plain, func(b *bench) {
		b.download(1, mib, 16<<10)
		b.must(b.meta.Update(func(tx *metadata.Tx) error { b.Unmap(tx, 1, 0, math.MaxInt64, math.MaxInt); return nil }))
		b.must(b.meta.Commit())
		b.crash()
		if b.open(false); DefragmenterOf(b.Store).AnyDue(0) {
			t.Error("it still waits")
		}
	})
}

func TestTheCleanerPutsBytesDownInTheFilesOrder(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		b.files[1], b.files[2] = make([]byte, 256<<10), make([]byte, 256<<10)
		for _, place := range b.rng.Perm(64) {
			b.overwrite(1, 4096, []int{place})
			b.overwrite(2, 4096, []int{place})
		}
		_, err := b.Relocate(context.Background(), b.segments()[0].ID, nil)
		if b.must(err); b.countExtents(1) != 1 || b.countExtents(2) != 1 {
			t.Errorf("the files have %d and %d extents", b.countExtents(1), b.countExtents(2))
		}
		b.requireWhole()
	})
}

func TestARewriteYieldsToUsers(t *testing.T) {
	onSpinningBench(t, roomy, func(b *bench) {
		b.download(1, 8*mib, 16<<10)
		b.write(2, 0, 8*mib)
		b.reopen(false)
		// The clock is simulated, so this counts the user's share of the disks' time.
		readsInASecond := func() (reads int) {
			for start := time.Now(); time.Since(start) < time.Second; reads++ {
				b.check(2, int64(b.rng.IntN(2048))*4096, 4096, true)
			}
			return reads
		}
		alone, done := readsInASecond(), make(chan error)
		go func() { done <- DefragmenterOf(b.Store).Rewrite(context.Background(), 1, b.countingJob(new(int64))) }()
		beside := readsInASecond()
		if b.must(<-done); beside < alone*2/3 {
			t.Errorf("%d reads beside a rewrite, and %d alone", beside, alone)
		}
	})
}
