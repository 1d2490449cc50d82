package defrag

import (
	"context"

	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/segment"
	"github.com/ecfs/ecfs/stripe/internal/space"
)

// A sectionRewrite moves one section in steps that fit both memory and the free space.
type sectionRewrite struct {
	*Defragmenter
	job       Job
	ino       uint64
	rest      byterange.Range
	bytesLeft int64 // mapped in rest, when the section was judged
}

func (w *sectionRewrite) step(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	// Moving shared bytes cuts the extents of their other owners, which adds metadata.
	if err := w.Reclaimer.Admit(); err != nil {
		return err
	}
	pieces, next, err := w.movable(w.ino, w.rest)
	if err != nil || len(pieces) == 0 {
		w.rest.From = next
		return err
	}
	p, err := w.Catalog.ForWriting(pieces[0].profile.ID)
	if err != nil {
		return err
	}
	// A run shorter than half a segment would leave the section scattered.
	run := min(max(w.bytesLeft, segment.BlockSize), p.SegmentBytes)
	room := w.Room(p)
	if room < min(run/2, w.StepBytes()) {
		// The cleaner may move these very pieces, so the next step lists them again.
		return w.makeRoom(ctx, p, run)
	}
	var extents []extent.Extent
	var bytes int64
	for size := min(room, w.StepBytes()); len(extents) < len(pieces); {
		e := pieces[len(extents)]
		if bytes >= size || e.profile != pieces[0].profile && room < w.StepBytes() {
			next = e.FileOffset
			break
		}
		part := e.Clip(e.FileOffset, e.FileOffset+min(e.Length, size-bytes))
		if extents, bytes = append(extents, part), bytes+part.Length; part.Length < e.Length {
			next = part.End()
			break
		}
	}
	report, err := w.Move(w.ino, extents)
	w.job.Rewrote(bytes, report)
	w.rest.From, w.bytesLeft = next, w.bytesLeft-bytes
	return err
}

// makeRoom cleans until a run fits. A rewrite frees only parts of segments, so on a
// full array it is the cleaner that gives back what the last steps took.
func (w *sectionRewrite) makeRoom(ctx context.Context, p *segment.Profile, run int64) error {
	// The cleaner may need so many of the fullest segments that it takes to win one.
	const mostPaddings = 128
	most, wasteful := int64(0), w.Reclaimer.WatchPadding(mostPaddings)
	for cleaned := true; ; cleaned = !wasteful() && w.job.Clean(ctx) {
		if err := w.Reclaimer.CollectFreed(); err != nil {
			return err
		}
		switch room := w.Room(p); {
		case room >= run || !cleaned && room >= run/2:
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case !cleaned:
			return space.ErrNoSpace
		case room > most:
			// Padding is no reason to stop while cleaning wins more.
			most, wasteful = room, w.Reclaimer.WatchPadding(mostPaddings)
		}
	}
}
