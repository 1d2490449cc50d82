package array_test

import (
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
)

func TestAHardDiskIsSearchedForSignaturesInTwoReads(t *testing.T) {
	const size = 64 * mib
	for holds, signature := range map[string]struct {
		at    int64
		magic string
	}{
		"LUKS":    {4 * mib, "SKUL\xba\xbe"},
		"Promise": {size - 3087*512, "Promise Technology, Inc."},
	} {
		simulate(t, func(t *testing.T) {
			shelf := simdisk.NewShelf(1, 1, size)
			disk := shelf.Disk(0)
			disk.Spin(200e6, 8*time.Millisecond)
			disk.Poke(signature.at, []byte(signature.magic))
			_, err := array.Create(shelf.Devices(), array.CreateOptions{})
			refused(t, err, array.ErrOccupied, holds)
			equal(t, "reads", disk.Counters().Reads, 2)

			// Bad sectors that hold no signature neither hide one nor refuse the disk.
			disk.BadSectorAt(3 * mib)
			disk.BadSectorAt(size - mib - 64*kib)
			_, err = array.Create(shelf.Devices(), array.CreateOptions{})
			refused(t, err, array.ErrOccupied, holds)
			disk.Poke(signature.at, make([]byte, len(signature.magic)))
			a, err := array.Create(shelf.Devices(), array.CreateOptions{})
			check(t, err)
			check(t, a.Close())
		})
	}
}

func TestLabelsAreCurrentUntilADiskChanges(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 3)
		equal(t, "after a publish", a.LabelsCurrent(), true)
		shelf.Disk(1).Pull()
		refused(t, write(a, array.Chunk{Disk: 1}, pattern(1, block)), array.ErrDiskGone, "")
		equal(t, "after a failure", a.LabelsCurrent(), false)
		check(t, a.SetOffline(2))
		equal(t, "after a command", a.LabelsCurrent(), true)
		equal(t, "after a mount", remount(t, a, shelf, 1).LabelsCurrent(), false)
	})
}
