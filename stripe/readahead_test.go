package stripe

import (
	"bytes"
	"slices"
	"testing"
	"time"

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
