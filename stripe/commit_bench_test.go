package stripe

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
)

// A timedCommitter finds how long a change waits to be durable if it just misses a commit.
type timedCommitter struct {
	*committer
	missed, staged time.Time
	longest        time.Duration
}

func (c *timedCommitter) Stage(tx *metadata.Tx) {
	c.staged = time.Now()
	c.committer.Stage(tx)
}

func (c *timedCommitter) Committed() {
	c.longest, c.missed = max(c.longest, time.Since(c.missed)), c.staged
	c.committer.Committed()
}

// A floodOfWrites has files grow as fast as slow hard disks let them.
type floodOfWrites struct {
	shape
	writers uint64
	memory  int64
}

var floodsOfWrites = []floodOfWrites{
	{shape{code: "rs:4+2", disks: 6}, 40, defaultMemory},
	{shape{code: "clay:4+2", disks: 6}, 40, defaultMemory},
	{shape{code: "rs:2+1", disks: 3}, 12, defaultMemory},
	{shape{code: "rs:2+1", disks: 3}, 1, 2 << 30},
}

func (f floodOfWrites) String() string {
	return fmt.Sprintf("%s/writers=%d/memory=%dM", f.code, f.writers, f.memory>>20)
}

// BenchmarkTimeToDurable reports the longest that a change waits, over the promised five seconds.
func BenchmarkTimeToDurable(b *testing.B) {
	for _, flood := range floodsOfWrites {
		b.Run(flood.String(), func(b *testing.B) {
			for b.Loop() {
				b.ReportMetric(flood.longestWait(b).Seconds()/5, "wait/promised")
			}
		})
	}
}

func (f floodOfWrites) longestWait(tb testing.TB) time.Duration {
	f.chunk, f.size, f.spins = 64<<20, 64<<30, true
	b := newBench(tb, f.shape, 1)
	defer b.abandon()
	b.must(b.close())
	for _, disk := range b.shelf.Disks() {
		disk.Spin(60e6, 15*time.Millisecond)
	}
	a, err := array.Assemble(b.shelf.Devices(), array.Options{})
	b.must(err)
	m, err := metadata.Open(a, metadata.Options{})
	b.must(err)
	b.Store, err = Open(a, m, Options{Memory: f.memory})
	b.must(err)
	timed := &timedCommitter{committer: &committer{
		array: a, meta: m, catalog: b.catalog, monitor: b.monitor,
		allocator: b.allocator, reclaimer: b.reclaimer, copies: b.copies, pins: b.reader.Pins, runs: b.runs,
	}}
	b.must(m.Start(timed, b.copies.Begin()))
	timed.missed = time.Now()

	// A simulated disk needs no memory for zeros.
	data, end := make([]byte, 1<<20), time.Now().Add(10*time.Second)
	var all sync.WaitGroup
	for ino := uint64(1); ino <= f.writers; ino++ {
		all.Go(func() {
			for off := int64(0); time.Now().Before(end); off += int64(len(data)) {
				if err := b.storeAs(ino, true, off, data); err != nil {
					tb.Error(err)
					return
				}
				time.Sleep(time.Duration(f.writers) * time.Millisecond)
			}
		})
	}
	all.Wait()
	b.must(m.Commit())
	return timed.longest
}
