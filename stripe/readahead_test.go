package stripe

import (
	"bytes"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
)

const mebibyte = 1 << 20

// onHardDisks runs a test on six spinning disks that hold file 1.
func onHardDisks(t *testing.T, chunk int64, fileSize int, test func(*bench)) {
	t.Helper()
	onBench(t, shape{code: "rs:4+2", disks: 6, chunk: chunk}, 1, func(b *bench) {
		b.write(1, 0, fileSize)
		for _, disk := range b.shelf.Disks() {
			disk.Spin(50e6, 8*time.Millisecond)
		}
		test(b)
	})
}

func TestReadsThatOvertakeEachOtherCostAHardDiskNoSeek(t *testing.T) {
	onHardDisks(t, 16*mebibyte, 40*mebibyte, func(b *bench) {
		for _, offsets := range [][]int64{{0, 1, 2}, {1, 0, 2}} {
			b.reopen(true)
			b.shelf.ResetCounters()
			var readings []*Reading
			for _, at := range offsets {
				b.must(b.meta.View(func(tx *metadata.Tx) error {
					readings = append(readings, b.Locate(tx, 1, at*mebibyte, mebibyte, false))
					return nil
				}))
			}
			for i, reading := range slices.Backward(readings) {
				got, err := reading.Slices()
				if err != nil || !bytes.Equal(slices.Concat(got...), b.files[1][offsets[i]*mebibyte:][:mebibyte]) {
					t.Errorf("wrong bytes at %d MiB, or %v", offsets[i], err)
				}
				reading.Release()
			}
			time.Sleep(time.Second)
			// One for each disk's data, and one for each of the two that give checksums.
			if seeks := b.shelf.Counters().Seeks; seeks > 8 {
				t.Errorf("reads located as %v took %d seeks", offsets, seeks)
			}
		}
	})
}

// The simulated clock stands still while a reader waits on a lock, so this hangs if one is held across I/O.
func TestReadersWaitTogetherForAStreamsChecksumsWhileADiskHangs(t *testing.T) {
	onHardDisks(t, 2*mebibyte, 12*mebibyte, func(b *bench) {
		for _, disk := range b.shelf.Disks() {
			b.reopen(true)
			disk.Hang()
			var readers sync.WaitGroup
			for at := range int64(3) {
				readers.Go(func() {
					got, err := b.read(1, at*mebibyte, mebibyte, false)
					if err != nil || !bytes.Equal(got, b.files[1][at*mebibyte:][:mebibyte]) {
						t.Errorf("wrong bytes at %d MiB, or %v", at, err)
					}
				})
			}
			readers.Wait()
			for _, d := range b.array.Disks() {
				if d.State != array.Online {
					t.Errorf("the reads waited until disk %d was failed", d.ID)
				}
			}
			disk.Plug()
		}
	})
}

func TestStreamDoesNotWaitForChecksumsBehindASegmentsData(t *testing.T) {
	const segments = 3
	onHardDisks(t, 16*mebibyte, 150*mebibyte, func(b *bench) {
		b.reopen(true)
		b.shelf.ResetCounters()
		for at := int64(0); at < 150*mebibyte; at += mebibyte {
			before := b.shelf.Counters().ReadBytes
			b.check(1, at, mebibyte, false)
			if moved := b.shelf.Counters().ReadBytes - before; moved > 40*mebibyte {
				t.Errorf("the read at %d MiB waited while the disks moved %d MiB", at/mebibyte, moved/mebibyte)
			}
		}
		// In each segment, one for each disk and one more for the two that give checksums.
		if seeks := b.shelf.Counters().Seeks; seeks > segments*(6+2) {
			t.Errorf("%d seeks in %d segments", seeks, segments)
		}
	})
}
