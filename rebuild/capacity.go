package rebuild

import (
	"context"
	"maps"
	"slices"

	"github.com/ecfs/ecfs/stripe"
)

// A load is the live bytes under each profile.
type load map[*shape]int64

// currentLoad also returns the chunks that metadata takes.
func (v *Volume) currentLoad(ctx context.Context) (l load, metadataChunks int64, err error) {
	l = load{}
	disks := v.roster()
	total, free := disks.chunks()
	metadataChunks = total - free
	err = v.eachSegment(ctx, func(seg stripe.Segment) {
		l[v.shape(seg.Profile)] += seg.Live
		for _, slot := range seg.Slots {
			if disks.has(slot.Chunk.Disk) {
				metadataChunks--
			}
		}
	})
	return l, max(0, metadataChunks), err
}

// shortfall returns how many chunks the disks lack to hold the load, tightly
// packed, beside the metadata and the reserve. The disks must number at least
// as many as the widest code.
//
// Sets of chunks on distinct disks fit exactly when, for every m, the m widest
// ask no more than the disks can give to m sets (the Gale-Ryser theorem).
func (v *Volume) shortfall(l load, metadataChunks int64, disks roster) (short int64) {
	reserve, copies := v.Meta.Reserve()
	copies = max(1, min(copies, len(disks)))
	setsOfWidth := map[int]int64{copies: ceilDiv(metadataChunks, int64(copies))}
	widest := copies
	for s, bytes := range l {
		// Fusion's MSR form gives way, so it counts as the RS form.
		if bytes > 0 {
			setsOfWidth[s.code.Disks()] += ceilDiv(bytes, s.segmentBytes)
			widest = max(widest, s.code.Disks())
		}
	}
	setsOfWidth[widest] += reserve + 1
	var sets, asked int64
	for _, width := range slices.Backward(slices.Sorted(maps.Keys(setsOfWidth))) {
		sets += setsOfWidth[width]
		asked += setsOfWidth[width] * int64(width)
		var given int64
		for _, d := range disks {
			given += min(d.Chunks, sets)
		}
		short = max(short, asked-given)
	}
	return short
}

func ceilDiv(a, b int64) int64 { return (a + b - 1) / b }
