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

func TestReadsThatOvertakeEachOtherCostAHardDiskNoSeek(t *testing.T) {
	const piece = 1 << 20
	onBench(t, shape{code: "rs:4+2", disks: 6, chunk: 16 << 20}, 1, func(b *bench) {
		b.write(1, 0, 40*piece)
		for _, disk := range b.shelf.Disks() {
			disk.Spin(50e6, 8*time.Millisecond)
		}
		for _, offsets := range [][]int64{{0, 1, 2}, {1, 0, 2}} {
			b.reopen(true)
			want, err := b.read(1, 0, 3*piece, true)
			b.must(err)
			b.reopen(true)
			b.shelf.ResetCounters()
			var readings []*Reading
			for _, at := range offsets {
				b.must(b.meta.View(func(tx *metadata.Tx) error {
					readings = append(readings, b.Locate(tx, 1, at*piece, piece, false))
					return nil
				}))
			}
			for i, reading := range slices.Backward(readings) {
				got, err := reading.Slices()
				if err != nil || !bytes.Equal(slices.Concat(got...), want[offsets[i]*piece:][:piece]) {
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
	const piece = 1 << 20
	onBench(t, shape{code: "rs:4+2", disks: 6, chunk: 2 << 20}, 1, func(b *bench) {
		b.write(1, 0, 12*piece)
		for _, disk := range b.shelf.Disks() {
			disk.Spin(50e6, 8*time.Millisecond)
		}
		for _, disk := range b.shelf.Disks() {
			b.reopen(true)
			disk.Hang()
			var readers sync.WaitGroup
			for at := range int64(3) {
				readers.Go(func() {
					got, err := b.read(1, at*piece, piece, false)
					if err != nil || !bytes.Equal(got, b.files[1][at*piece:][:piece]) {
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
