package stripe

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
)

// BenchmarkWritersSideBySide has files grow together on hard disks: as fast as they
// can, or as cameras do, which sync 64 KiB eight times a second. It reports the peak
// of buffers over the daemon's memory, and speeds over those of one shared segment.
func BenchmarkWritersSideBySide(b *testing.B) {
	for _, cameras := range []bool{false, true} {
		for _, writers := range []uint64{8, 40} {
			b.Run(fmt.Sprintf("cameras=%v/writers=%d", cameras, writers), func(b *testing.B) {
				var shared, own sideBySide
				for b.Loop() {
					shared, own = writeSideBySide(b, writers, cameras, false), writeSideBySide(b, writers, cameras, true)
				}
				b.ReportMetric(float64(own.peak)/defaultMemory, "peak/memory")
				b.ReportMetric(shared.writing.Seconds()/own.writing.Seconds(), "write/shared")
				b.ReportMetric(shared.reading.Seconds()/own.reading.Seconds(), "read/shared")
			})
		}
	}
}

type sideBySide struct {
	peak             int64
	writing, reading time.Duration
}

func writeSideBySide(tb testing.TB, writers uint64, cameras, runs bool) (result sideBySide) {
	b := newBench(tb, shape{code: "rs:4+2", disks: 6, chunk: 64 << 20, size: 64 << 30}, 1)
	defer b.abandon()
	for _, disk := range b.shelf.Disks() {
		disk.Spin(200e6, 8*time.Millisecond)
	}
	b.reopen(false)
	// A simulated disk needs no memory for zeros.
	data, size, pause := make([]byte, 64<<10), int64(1280/writers)*mebibyte, time.Duration(0)
	if cameras {
		size, pause = 8*mebibyte, time.Second/8
	}
	var peak atomic.Int64
	var all sync.WaitGroup
	start := time.Now()
	for ino := uint64(1); ino <= writers; ino++ {
		all.Go(func() {
			for off, due := int64(0), start; off < size; off += int64(len(data)) {
				err := b.storeAs(ino, runs, off, data)
				if err == nil && cameras {
					err = b.meta.Commit()
				}
				if err != nil {
					tb.Error(err)
					return
				}
				for now, most := array.BufferBytesInUse(), peak.Load(); now > most && !peak.CompareAndSwap(most, now); {
					most = peak.Load()
				}
				due = due.Add(pause)
				time.Sleep(max(time.Until(due), time.Microsecond))
			}
		})
	}
	all.Wait()
	b.must(b.meta.Commit())
	result.peak, result.writing = peak.Load(), time.Since(start)

	b.reopen(true)
	start = time.Now()
	for off := int64(0); off < size; off += mebibyte {
		_, err := b.read(writers/2, off, mebibyte, false)
		b.must(err)
	}
	result.reading = time.Since(start)
	return result
}
