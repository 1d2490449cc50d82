package stripe

import (
	"context"
	"sync"
	"testing"
	"time"
)

// The mover, the defragmenter and the cleaner all copy bytes and then remap them.
func TestAllMovesAtOnceKeepUsersChanges(t *testing.T) {
	for _, code := range []string{"rs:4+2", "clay:4+2"} {
		sh := shape{code: code, layout: "runs", disks: 6, cell: 4 << 10, chunk: 512 << 10, spins: true}
		onBench(t, sh, 1, func(b *bench) {
			const files = 4
			b.growTogether(1, files, mebibyte/4, true)
			ctx, stop := context.WithCancel(context.Background())
			var upkeep sync.WaitGroup
			var rewritten int64
			job := b.countingJob(&rewritten)
			upkeep.Go(func() {
				for ino := uint64(0); ctx.Err() == nil; ino++ {
					if err := DefragmenterOf(b.Store).Rewrite(context.Background(), 1+ino%files, job); err != nil {
						t.Error(err)
					}
					time.Sleep(300 * time.Millisecond)
				}
			})
			upkeep.Go(func() {
				for ; ctx.Err() == nil; time.Sleep(700 * time.Millisecond) {
					job.Clean(context.Background())
				}
			})
			func() {
				defer upkeep.Wait()
				defer stop()
				for range 80 {
					b.growTogether(1, files, appendSize, true)
					b.changeNearTheEnd(1+b.rng.Uint64N(files), files+1+b.rng.Uint64N(2))
				}
			}()
			if rewritten == 0 {
				t.Error("nothing was defragmented")
			}
			b.must(b.meta.Commit())
			b.crash()
			b.open(true, 1, 4)
			b.checkAll()
			b.reopen(false)
			b.requireWhole()
		})
	}
}

// changeNearTheEnd picks bytes that are likely to be in the mover's backlog.
func (b *bench) changeNearTheEnd(ino, clone uint64) {
	off, length := int64(len(b.files[ino]))-30_000-b.rng.Int64N(200_000), 1+b.rng.Int64N(30_000)
	switch b.rng.IntN(4) {
	case 0:
		b.write(ino, off, int(length))
	case 1:
		b.punch(ino, off, off+length)
	case 2:
		b.clone(ino, off, clone, b.rng.Int64N(100_000), length)
	default:
		b.remove(clone)
	}
	b.check(ino, off, int(length), false)
}
