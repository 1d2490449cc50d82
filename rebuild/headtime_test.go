package rebuild

import (
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ecfs/ecfs/internal/drive"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/metadata"
)

// writeZeros makes a large file, for which a simulated disk needs no memory.
func (b *bench) writeZeros(name string, size int64) {
	b.create(name, syscall.S_IFREG)
	zeros := make([]byte, mib)
	for off := int64(0); off < size; off += mib {
		written, err := b.Stripes.Write(0, zeros, off)
		b.must(err)
		b.update(func(tx *metadata.Tx) { b.Stripes.Map(tx, b.inodes[name], off, written) })
	}
}

func TestARebuildLeavesTheNewHardDiskToItsWrites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const spare, column, bands = 6, 63 * mib, 3
		// A slow disk, so that commits come during the rebuild.
		disk := drive.Model{BytesPerSecond: 25e6, Seek: 32 * time.Millisecond}
		b := &bench{T: t, shelf: simdisk.NewShelf(1, 7, 64<<30), inodes: map[string]uint64{"/": metadata.RootIno}}
		defer b.abandon()
		for _, d := range b.shelf.Disks() {
			d.Spin(disk.BytesPerSecond, disk.Seek)
		}
		b.must(Create(b.shelf.Devices(spare), CreateOptions{Code: "rs:4+2"}))
		b.mount(spare)
		b.writeZeros("/big", 4*column)
		lost := 0
		for !b.Meta.Holds(b.Array.Disks()[lost].ID) {
			lost++
		}
		b.mount(lost, spare)
		b.shelf.ResetCounters()

		b.done(b.Rebuild(b.Context(), RebuildOptions{Onto: b.shelf.Devices(0, 1, 2, 3, 4, 5)}, nil))

		if !b.Meta.Whole() || b.Meta.Holds(spare) {
			t.Errorf("the metadata is whole: %v, and on the new disk: %v", b.Meta.Whole(), b.Meta.Holds(spare))
		}
		if seeks := b.shelf.Disk(spare).Counters().Seeks; seeks > 26 {
			t.Errorf("the new disk made %d seeks", seeks)
		}
		resting := 0
		for i, d := range b.shelf.Disks() {
			if i != lost && i != spare && d.Counters().ReadBytes < column*7/8 {
				resting++
			}
		}
		if resting < bands {
			t.Errorf("%d disks were spared one of the %d bands", resting, bands)
		}
	})
}
