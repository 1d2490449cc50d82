package array_test

import (
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
)

func TestOnlyLargeHardDisksGetLargeChunks(t *testing.T) {
	for _, test := range []struct {
		disks      int
		size, want int64
		spins      bool
	}{
		{6, 8 << 40, 16 << 20, false},
		{6, 8 << 40, 64 << 20, true},
		{6, 40 << 30, 32 << 20, true},
		{6, 20 << 30, 16 << 20, true},
		{6, 1 << 30, 8 << 20, true},
		{100, 8 << 40, 32 << 20, true},
	} {
		shelf := simdisk.NewShelf(1, test.disks, test.size)
		if test.spins {
			shelf.Disk(0).Spin(200e6, 8*time.Millisecond)
		}
		if got := array.ChunkSizeFor(shelf.Devices()); got != test.want {
			t.Errorf("%+v gets chunks of %d", test, got)
		}
	}
}
