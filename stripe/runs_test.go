package stripe

import (
	"errors"
	"math"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
)

// With these chunks a segment holds nearly 4 MiB, and a small file has under 256 KiB.
var forRuns = shape{code: "rs:4+2", disks: 6, cell: 8 << 10, chunk: 1 << 20}

const appendSize = 16 << 10

func onSpinning(t *testing.T, sh shape, test func(*bench)) {
	t.Helper()
	onBench(t, sh, 1, func(b *bench) {
		for _, disk := range b.shelf.Disks() {
			disk.Spin(200e6, time.Millisecond)
		}
		b.reopen(false)
		test(b)
	})
}

// storeAs writes to a file. Unless the write names it, the file can get no runs.
func (b *bench) storeAs(ino uint64, named bool, off int64, data []byte) error {
	var name uint64
	if named {
		name = ino
	}
	w, err := b.WriteFor(name, 0, data, off)
	if err != nil {
		return err
	}
	return b.meta.Update(func(tx *metadata.Tx) error { b.Map(tx, ino, off, w); return nil })
}

func (b *bench) tryGrow(ino uint64, n int) error {
	data := b.random(n)
	err := b.storeAs(ino, true, int64(len(b.files[ino])), data)
	if err == nil {
		b.files[ino] = append(b.files[ino], data...)
	}
	return err
}

// growTogether appends to so many files from first on, in turn, and may commit after each turn.
func (b *bench) growTogether(first, files uint64, size int, commit bool) {
	b.t.Helper()
	for range size / appendSize {
		for ino := first; ino < first+files; ino++ {
			b.must(b.tryGrow(ino, appendSize))
		}
		if commit {
			b.must(b.meta.Commit())
		}
	}
}

// extentsOf lists a file's extents from an offset on.
func (b *bench) extentsOf(ino uint64, from int64) (all []Extent) {
	b.must(b.meta.View(func(tx *metadata.Tx) error {
		b.Extents(tx, ino, from, func(e Extent) bool { all = append(all, e); return true })
		return nil
	}))
	return all
}

// requireRuns checks in how many pieces the files lie, past their small beginnings.
func (b *bench) requireRuns(first, files uint64, most int) {
	b.t.Helper()
	for ino := first; ino < first+files; ino++ {
		if runs := b.extentsOf(ino, 256<<10); len(runs) > most {
			b.t.Fatalf("file %d lies in %d runs, first %+v", ino, len(runs), runs[:min(len(runs), 6)])
		}
	}
}

func TestFilesWrittenTogetherLieInRunsOfTheirOwn(t *testing.T) {
	onSpinning(t, forRuns, func(b *bench) {
		b.growTogether(1, 8, 5*mebibyte, false)
		b.reopen(false)
		b.requireRuns(1, 8, 2)
		b.shelf.ResetCounters()
		for off := int64(0); off < 5*mebibyte; off += mebibyte {
			b.check(3, off, mebibyte, false)
		}
		if read := b.shelf.Counters().ReadBytes; read > 8*mebibyte {
			t.Errorf("reading 5 MiB moved %d bytes", read)
		}
		before := len(b.segments())
		b.remove(3)
		b.must(b.meta.Commit())
		if freed := before - len(b.segments()); freed != 2 {
			t.Errorf("deleting a file freed %d segments", freed)
		}
		b.requireWhole()
	})
}

func TestSlowWritersGetRunsAndTheirCommitsStayCheap(t *testing.T) {
	const files, size = 30, 2 * mebibyte
	var shared int64
	onSpinning(t, forRuns, func(b *bench) {
		b.shelf.ResetCounters()
		for off := int64(0); off < size; off += appendSize {
			for ino := range uint64(files) {
				b.must(b.storeAs(ino+1, false, off, make([]byte, appendSize)))
			}
			b.must(b.meta.Commit())
		}
		shared = b.shelf.Counters().Seeks
	})
	onSpinning(t, forRuns, func(b *bench) {
		b.shelf.ResetCounters()
		b.growTogether(1, files, size, true)
		if seeks := b.shelf.Counters().Seeks; seeks > shared*3/2 {
			t.Errorf("%d seeks, where one shared segment takes %d", seeks, shared)
		}
		time.Sleep(time.Minute)
		b.requireRuns(1, files, 1)
		// One for each file, two for their beginnings, and the open interim one.
		if segments := len(b.segments()); segments > files+3 {
			t.Errorf("%d segments are left", segments)
		}
		b.crash()
		b.open(false)
		b.requireRuns(1, files, 1)
		b.requireWhole()
	})
}

func TestSmallFilesStayPackedBesideGrowingOnes(t *testing.T) {
	onSpinning(t, forRuns, func(b *bench) {
		b.growTogether(1, 3, mebibyte/2, false)
		var last Extent
		for ino := uint64(10); ino < 60; ino++ {
			b.must(b.tryGrow(ino, 3000))
			b.growTogether(1, 3, appendSize, ino%2 == 0)
			e := b.extentsOf(ino, 0)[0]
			if ino > 10 && (e.Segment != last.Segment || e.Offset != last.Offset+last.Length) {
				t.Fatalf("%+v follows %+v", e, last)
			}
			last = e
		}
	})
}

func TestFilesWrittenInTurnShareSegments(t *testing.T) {
	onSpinning(t, forRuns, func(b *bench) {
		for ino := uint64(1); ino <= 7; ino++ {
			b.growTogether(ino, 1, mebibyte, false)
		}
		if segments := len(b.segments()); segments != 2 {
			t.Errorf("7 MiB took %d segments", segments)
		}
	})
}

func TestTheNextFileGoesOnInAStoppedOnesSegment(t *testing.T) {
	onSpinning(t, forRuns, func(b *bench) {
		for first := uint64(1); first <= 20; first += 4 {
			b.growTogether(first, 4, 3*mebibyte/4, false)
		}
		b.requireRuns(1, 20, 1)
		if segments := len(b.segments()); segments > 4+2 {
			t.Errorf("20 files, four at a time, took %d segments", segments)
		}
	})
}

func TestABacklogDoesNotUndoLaterChanges(t *testing.T) {
	onSpinning(t, forRuns, func(b *bench) {
		b.growTogether(1, 4, mebibyte, true)
		b.write(1, 900_000, 5000)
		b.punch(2, 700_000, 800_001)
		b.clone(3, 600_000, 9, 0, 400_000)
		b.remove(4)
		interim := b.extentsOf(9, 0)[0].Segment
		b.must(b.SealOpen())
		if clone := b.extentsOf(9, 0); len(clone) != 1 || clone[0].Segment == interim || clone[0].Segment != b.extentsOf(3, 600_000)[0].Segment {
			t.Errorf("the clone lies at %+v", clone)
		}
		b.requireWhole()
	})
}

func TestPowerCutsDuringMovesLoseNothingCommitted(t *testing.T) {
	onSpinning(t, forRuns, func(b *bench) {
		for cut := 1; cut < 60; cut += 5 {
			b.growTogether(1, 3, 5*mebibyte/8, true)
			b.shelf.CutPowerAfter(cut)
			time.Sleep(time.Minute)
			b.crash()
			b.open(true, cut%6, (cut+1)%6)
			b.checkAll()
			b.reopen(false)
			for ino := range uint64(3) {
				b.remove(ino + 1)
			}
		}
		b.requireWhole()
	})
}

func TestGrowingFilesFillAnArrayAsFarAsPromised(t *testing.T) {
	sh := forRuns
	sh.chunk, sh.size = 256<<10, 16*mebibyte
	for _, commit := range []bool{false, true} {
		onSpinning(t, sh, func(b *bench) {
			promised := b.Space(0).Available
			b.growTogether(1, 20, mebibyte/4, commit)
			b.must(b.meta.Commit())
			b.crash()
			b.open(false)
			b.cleanOnDemand(1000)
			for turn := uint64(0); ; turn++ {
				if err := b.tryGrow(1+turn%20, appendSize); errors.Is(err, ErrNoSpace) {
					break
				} else if b.must(err); commit && turn%20 == 0 {
					b.must(b.meta.Commit())
				}
			}
			if used := b.Space(0).Used; used < promised*95/100 {
				t.Errorf("%d bytes fitted of the %d promised", used, promised)
			}
			b.reopen(false)
			b.remove(1)
			b.cleanOnDemand(1000)
			b.growTogether(30, 2, mebibyte/4, commit)
			b.requireWhole()
		})
	}
}

// withMemory opens the store again, as a daemon with so much memory would.
func (b *bench) withMemory(memory int64) {
	b.must(b.close())
	a, err := array.Assemble(b.shelf.Devices(), array.Options{})
	b.must(err)
	m, err := metadata.Open(a, metadata.Options{})
	b.must(err)
	b.Store, err = Open(a, m, Options{Memory: memory})
	b.must(err)
	b.must(b.Start())
}

func TestMoreWritersThanMemoryAllowsStillWrite(t *testing.T) {
	onSpinning(t, forRuns, func(b *bench) {
		const files, size = 40, mebibyte
		b.withMemory(16 * mebibyte)
		var writers sync.WaitGroup
		for ino := uint64(1); ino <= files; ino++ {
			data := b.random(size)
			b.files[ino] = data
			writers.Go(func() {
				for off := 0; off < size; off += appendSize {
					if err := errors.Join(b.storeAs(ino, true, int64(off), data[off:][:appendSize]), b.meta.Commit()); err != nil {
						t.Error(err)
						return
					}
				}
			})
		}
		writers.Wait()
		if open := len(slices.DeleteFunc(b.segments(), func(seg Segment) bool { return seg.Sealed })); open > files/2 {
			t.Errorf("%d segments are open", open)
		}
		b.reopen(false)
		fewest := math.MaxInt
		for ino := range b.files {
			fewest = min(fewest, len(b.extentsOf(ino, 256<<10)))
		}
		if fewest > 4 {
			t.Errorf("even the best file lies in %d runs", fewest)
		}
		b.requireWhole()
	})
}
