package stripe

import (
	"testing"
	"time"

	"github.com/ecfs/ecfs/internal/drive"
)

// slowDisk seeks for as many bytes as a typical hard disk, and takes four times as long.
var slowDisk = drive.Model{BytesPerSecond: drive.HardDisk.BytesPerSecond / 4, Seek: drive.HardDisk.Seek * 4}

// onStream runs a test on slow disks that hold so many whole segments of file 1.
func onStream(t *testing.T, sh shape, segments int64, test func(b *bench, size int64)) {
	t.Helper()
	sh.spins = true
	onBench(t, sh, 1, func(b *bench) {
		size := b.fillSegments(segments)
		for _, disk := range b.shelf.Disks() {
			disk.Spin(slowDisk.BytesPerSecond, slowDisk.Seek)
		}
		test(b, size)
	})
}

// coldStream reads file 1 after a mount, and returns how long a head is idle on average.
func (b *bench) coldStream(size int64, without ...int) time.Duration {
	b.reopen(true, without...)
	b.shelf.ResetCounters()
	start := time.Now()
	b.stream(size)
	return time.Since(start) - b.shelf.ReadTime()/time.Duration(len(b.shelf.Disks())-len(without))
}

func TestALongStreamReadsChecksumsInPassing(t *testing.T) {
	const disks, segments = 6, 24
	onStream(t, shape{code: "rs:4+2", disks: disks, chunk: 4 * mebibyte}, segments, func(b *bench, size int64) {
		if idle := b.coldStream(size); idle > 2*slowDisk.Seek {
			t.Errorf("the heads are idle for %v", idle)
		}
		// Each disk seeks over the parity of each segment. Checksums that are read first cost
		// two more seeks for a segment.
		if extra := b.shelf.Counters().Seeks - disks*segments; extra > segments {
			t.Errorf("%d seeks for the checksums of %d segments", extra, segments)
		}
	})
}

func TestADegradedStreamPassesOverEachChunkOnce(t *testing.T) {
	for _, test := range []struct {
		chunk, segments int64
	}{{16 * mebibyte, 3}, {64 * mebibyte, 2}} {
		onStream(t, shape{code: "rs:4+2", disks: 6, chunk: test.chunk}, test.segments, func(b *bench, size int64) {
			b.coldStream(size, 0, 1)
			// Each of four disks goes to each chunk, and two of them to its checksums first.
			if seeks := b.shelf.Counters().Seeks; seeks > test.segments*(4+2) {
				t.Errorf("%d seeks in %d segments with chunks of %d MiB", seeks, test.segments, test.chunk/mebibyte)
			}
		})
	}
}

func TestADiskThatLagsIsSparedTheSeeksForChecksums(t *testing.T) {
	const segments = 6
	onStream(t, shape{code: "rs:4+2", disks: 6, chunk: 8 * mebibyte}, segments, func(b *bench, size int64) {
		for i, disk := range b.shelf.Disks() {
			disk.Spin(slowDisk.BytesPerSecond/2, slowDisk.Seek)
			b.coldStream(size)
			// No disk lags yet when the first checksums are read.
			if seeks := disk.Counters().Seeks; seeks > segments+1 {
				t.Errorf("disk %d made %d seeks in %d segments", i, seeks, segments)
			}
			disk.Spin(slowDisk.BytesPerSecond, slowDisk.Seek)
		}
	})
}
