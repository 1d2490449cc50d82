package upkeep

import (
	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/stripe/internal/gather"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A Report tells what upkeep did to one segment.
type Report struct {
	ReadBytes, WrittenBytes int64
	BadBlocks               map[array.DiskID]int64
	Repaired                int64             // of the bad blocks
	Lost                    []byterange.Range // data that could not be decoded
}

func (r *Report) countBad(disk array.DiskID, blocks int) {
	if r.BadBlocks == nil {
		r.BadBlocks = map[array.DiskID]int64{}
	}
	r.BadBlocks[disk] += int64(blocks)
}

// absorb adds a finished gather's figures, once its repairs are written.
func (r *Report) absorb(a *array.Array, g *gather.Gather) {
	r.ReadBytes += g.Bytes
	for _, found := range g.Bad {
		r.absorbBad(a, g.Seg, found)
	}
}

func (r *Report) absorbBad(a *array.Array, seg *segment.Segment, found gather.BadRun) {
	r.countBad(seg.ChunkOf(found.Slot).Disk, found.Blocks)
	if found.Repair == nil {
		return
	}
	<-found.Repair.Done
	if seg.Usable(a, found.Slot) {
		r.Repaired += int64(found.Blocks)
		r.WrittenBytes += int64(found.Blocks) * segment.BlockSize
	}
}
