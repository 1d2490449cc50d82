// Package capacity works out whether data fits on a set of disks, beside the
// reserve that metadata and the cleaner need.
package capacity

import (
	"context"
	"maps"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/stripe"
)

// A Load is the live bytes under each profile.
type Load map[*stores.Profile]int64

// CurrentLoad returns what is stored now, and the chunks that metadata takes.
func CurrentLoad(ctx context.Context, st *stores.Stores) (l Load, metadataChunks int64, err error) {
	l = Load{}
	disks := st.Disks()
	total, free := disks.Chunks()
	metadataChunks = total - free
	err = st.EachSegment(ctx, func(seg stripe.Segment) {
		l[st.Profile(seg.Profile)] += seg.Live
		for _, slot := range seg.Slots {
			if disks.Has(slot.Chunk.Disk) {
				metadataChunks--
			}
		}
	})
	return l, max(0, metadataChunks), err
}

// Shortfall returns how many chunks the disks lack to hold the load, tightly
// packed, beside the metadata and the reserve. The disks must number at least
// as many as the widest code.
//
// A segment needs a set of chunks on distinct disks, so free space alone proves
// nothing: a disk gives at most one chunk to each set. The sets fit exactly when,
// for every m, the m widest ask for no more than the disks can give to m sets
// (the Gale-Ryser theorem).
func Shortfall(st *stores.Stores, l Load, metadataChunks int64, disks members.List) (short int64) {
	reserve, copies := st.Meta.Reserve()
	copies = max(1, min(copies, len(disks)))
	setsOfWidth := map[int]int64{copies: ceilDiv(metadataChunks, int64(copies))}
	widest := copies
	for s, bytes := range l {
		// Fusion's MSR form is turned back when space runs out, so it counts as the RS form.
		if bytes > 0 {
			setsOfWidth[s.Code.Disks()] += ceilDiv(bytes, s.SegmentBytes)
			widest = max(widest, s.Code.Disks())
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

// KeepReserve makes an allocation leave what metadata and the cleaner need.
func KeepReserve(st *stores.Stores, w array.Want, width int) array.Want {
	sets, copies := st.Meta.Reserve()
	w.Keep, w.KeepWidth = sets+1, max(copies, width)
	return w
}

// RoomForSegments reports whether n more fit on the online disks, beside the reserve.
func RoomForSegments(st *stores.Stores, p stripe.ProfileID, n int64) bool {
	width := st.Profile(p).Code.Disks()
	sets, _ := st.Meta.Reserve()
	return len(st.Disks().Usable()) >= width && st.Array.Fit(width) > sets+n
}
