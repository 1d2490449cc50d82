package stripe

import (
	"context"
	"errors"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

func TestAMoveGivesUpNothingThatADepartedDiskHolds(t *testing.T) {
	onBench(t, shape{code: "rs:4+2", disks: 7, cell: 16 << 10}, 1, func(b *bench) {
		seg := b.stored(900_000)
		var hosts []array.DiskID
		for _, slot := range seg.Slots {
			hosts = append(hosts, slot.Chunk.Disk)
		}
		b.reopen(false, int(hosts[0]), int(hosts[1]))
		target, err := b.array.Allocate(array.Want{Count: 1, Beside: hosts})
		b.must(err)

		// The disk that is being emptied drops out under the reads, and soon returns.
		source := b.shelf.Disk(int(hosts[2]))
		source.Hang()
		time.AfterFunc(time.Millisecond, source.Pull)
		_, err = b.Restore(context.Background(), seg, map[int]array.Chunk{2: target[0]})
		if !errors.Is(err, array.ErrDiskGone) {
			t.Errorf("the move gave %v", err)
		}
		source.Plug()
		_, err = b.array.Attach(source.Device())
		b.must(err)
		b.reopen(true, int(hosts[0]), int(hosts[1]))
		b.checkAll()
	})
}

func TestRepairsThatRunTogetherSpareEachDiskInTurn(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		id := b.stored(100_000).ID
		b.reopen(false, 0)
		var seg *segment.Segment
		b.must(b.meta.View(func(tx *metadata.Tx) error { seg = b.catalog.Lookup(tx, keys.SegmentID(id)); return nil }))
		spared := map[int]int{}
		for range 10 {
			cost, done := b.upkeep.ShareRepair(seg, nil)
			defer done()
			spared[slices.Index(cost, 2)]++
		}
		if counts := slices.Collect(maps.Values(spared)); !slices.Equal(counts, []int{2, 2, 2, 2, 2}) {
			t.Errorf("the times that each slot was spared are %v", spared)
		}
	})
}
