package stripe

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ecfs/ecfs/metadata"
)

func TestAReadThatOutlivesItsDiskCannotChangeDecodedBytes(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		seg := b.stored(200_000)
		b.check(1, 0, 200_000, true)
		disk, at := b.cellOnDisk(seg, 0, 0)
		disk.RotAt(at)
		disk.Hang()
		slot, _ := seg.view.profile.geometry.Place(0, 0)
		offline := make(chan error)
		time.AfterFunc(time.Microsecond, func() { offline <- b.array.SetOffline(seg.Slots[slot].Chunk.Disk) })

		var r *Reading
		b.must(b.meta.View(func(tx *metadata.Tx) error { r = b.Locate(tx, 1, 0, 64<<10, true); return nil }))
		defer r.Release()
		got, err := r.Slices()
		b.must(errors.Join(err, <-offline))
		disk.Plug()
		synctest.Wait()
		if !slices.Equal(slices.Concat(got...), b.files[1][:64<<10]) {
			t.Fatal("the late read landed in bytes that had been verified")
		}
	})
}
