package defrag

import (
	"context"
	"errors"
	"time"

	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/segment"
	"github.com/ecfs/ecfs/stripe/internal/space"
)

var (
	errInUse    = errors.New("the file has been changed again")
	errNoCredit = errors.New("users have not written enough to pay for the rewrite")
)

// A sample is this many sections, and Survey takes so many at a time.
const sampleSections, samplesPerSurvey = 8, 16

// RewriteDue visits the files of the backlog that have been left alone for so long.
func (d *Defragmenter) RewriteDue(ctx context.Context, quiet time.Duration, job Job) error {
	for _, ino := range d.Backlog.due(quiet, func(*entry) bool { return true }) {
		if err := d.visit(ctx, ino, job); err != nil {
			return err
		}
	}
	return nil
}

// visit rewrites as much of a file as its credit pays for. It begins where the last
// visit ended, so that the start of a large file does not get all of the credit.
func (d *Defragmenter) visit(ctx context.Context, ino uint64, job Job) error {
	before, listed := d.Backlog.lookUp(ino)
	if !listed {
		return nil
	}
	var segmentBytes int64
	permit := func(s section) error {
		for p := range s.paths {
			segmentBytes = max(segmentBytes, p.SegmentBytes)
		}
		if err := d.Backlog.spend(ino, before, s.bytes); err != nil {
			return err
		}
		// The charge must be no later to reach the disks than the rewrite.
		return d.saveBacklog()
	}
	clean := job.Clean
	job.Clean = func(ctx context.Context) bool { return d.Backlog.spendShared(segmentBytes) && clean(ctx) }

	start := min(max(before.cursor, before.changed.From), before.changed.To)
	at, err := d.rewriteRange(ctx, ino, byterange.Range{From: start, To: before.changed.To}, job, permit)
	if err == nil {
		at, err = d.rewriteRange(ctx, ino, byterange.Range{From: before.changed.From, To: start}, job, permit)
	}
	switch {
	case err == nil:
		d.Backlog.finish(ino, before)
	case errors.Is(err, errInUse):
		d.Backlog.amend(ino, func(e *entry) { e.cursor = at })
	case errors.Is(err, errNoCredit), errors.Is(err, space.ErrNoSpace), errors.Is(err, segment.ErrDamaged):
		sample, _, err := d.measureFrom(ctx, ino, at, sampleSections)
		d.Backlog.amend(ino, func(e *entry) {
			if e.cursor, e.excess = at, sample.Excess; err == nil && e.changes == before.changes {
				e.waiting, e.readSlowly = false, false
			}
		})
		return err
	default:
		return err
	}
	return nil
}

// Survey samples some of the files that wait, so that Neglected can tell of them
// although nothing is rewritten unasked. It reads only metadata.
func (d *Defragmenter) Survey(ctx context.Context, quiet time.Duration) {
	due := d.Backlog.due(quiet, func(e *entry) bool { return !e.sampled })
	for _, ino := range due[:min(len(due), samplesPerSurvey)] {
		before, _ := d.Backlog.lookUp(ino)
		sample, next, err := d.measureFrom(ctx, ino, before.changed.From, sampleSections)
		switch {
		case err != nil:
			return
		case sample.Bytes == 0 && next >= before.changed.To:
			d.Backlog.finish(ino, before)
		default:
			d.Backlog.amend(ino, func(e *entry) { e.excess, e.sampled = sample.Excess, true })
		}
	}
}

// NoteStream takes a range that is being read in order as evidence, if that is slow.
// It finds the files that were scattered before the backlog knew of them.
func (d *Defragmenter) NoteStream(tx *metadata.Tx, ino uint64, r byterange.Range) {
	if known, _ := d.Backlog.lookUp(ino); known.readSlowly {
		return
	}
	m := meter{rotational: d.Array.Rotational()}
	pieces, _ := listPieces(tx, d.Catalog, ino, r)
	for _, p := range pieces {
		m.add(p)
	}
	if m.scattered() {
		d.Backlog.noteSlowRead(ino)
	}
}

func (d *Defragmenter) saveBacklog() error {
	return d.Meta.Update(func(tx *metadata.Tx) error {
		d.Backlog.Save(tx)
		return nil
	})
}

// Close saves the backlog for the last commit. If the store refuses,
// the next mount has older records, as after a crash.
func (d *Defragmenter) Close() {
	if d.Backlog.Unsaved() {
		_ = d.saveBacklog()
	}
}
