// Package defrag finds the parts of files that lie scattered, and has them
// rewritten in order. It changes extents alone, and never an inode.
package defrag

import (
	"context"
	"errors"
	"slices"

	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/segment"
	"github.com/ecfs/ecfs/stripe/internal/space"
	"github.com/ecfs/ecfs/stripe/internal/upkeep"
)

// A file is judged and rewritten in sections of this size, so that a few bad
// places in a large file do not cost a rewrite of all of it.
const sectionBytes = 64 << 20

// A Defragmenter works on the files of one store.
type Defragmenter struct {
	upkeep.Rewriter
	Reclaimer *space.Reclaimer
	Backlog   *Backlog
	// rewriting is held while one section is judged and rewritten, across I/O and
	// cleaning. Two sections at once would be written into each other.
	rewriting chan struct{}
}

// New returns an idle Defragmenter.
func New(r upkeep.Rewriter, reclaimer *space.Reclaimer, backlog *Backlog) *Defragmenter {
	return &Defragmenter{Rewriter: r, Reclaimer: reclaimer, Backlog: backlog, rewriting: make(chan struct{}, 1)}
}

// A Job is what a rewrite needs of its caller.
type Job struct {
	// Admit waits until the next section may begin. Its error ends the rewrite.
	Admit func(context.Context) error
	// Clean empties a segment, and reports whether it did.
	Clean func(context.Context) bool
	// Rewrote hears of each step's bytes and I/O.
	Rewrote func(bytes int64, io upkeep.Report)
}

// A section is the verdict on one section of a file.
type section struct {
	byterange.Range
	meter
	shared bool
	next   int64 // the first mapped byte after it
}

// judge measures the section that holds an offset.
func (d *Defragmenter) judge(ctx context.Context, ino uint64, offset int64) (section, error) {
	from := offset / sectionBytes * sectionBytes
	s := section{
		Range: byterange.Range{From: from, To: from + min(sectionBytes, endOfFile-from)},
		meter: meter{rotational: d.Array.Rotational()}, next: from,
	}
	for s.next < s.To {
		if err := ctx.Err(); err != nil {
			return s, err
		}
		pieces, next, err := d.movable(ino, byterange.Range{From: s.next, To: s.To})
		if err != nil {
			return s, err
		}
		for _, p := range pieces {
			s.add(p)
		}
		s.next, s.shared = next, s.shared || slices.ContainsFunc(pieces, func(p piece) bool { return p.shared })
	}
	return s, nil
}

// Scatter sums up the scattered sections of a file.
type Scatter struct {
	Precedence
	Bytes     int64
	DiskBytes int64 // that rewriting them writes, with parity
	Excess    int64 // see meter
	Shared    bool  // rewriting them may scatter another file
}

func (sum *Scatter) add(s section) {
	if !s.scattered() {
		return
	}
	sum.Bytes, sum.Excess, sum.Shared = sum.Bytes+s.bytes, sum.Excess+s.excess(), sum.Shared || s.shared
	for p, path := range s.paths {
		sum.DiskBytes += int64(float64(path.bytes) * float64(p.DiskBytes()) / float64(p.StripeBytes))
	}
}

// Measure judges a whole file. It reads only metadata.
func (d *Defragmenter) Measure(ctx context.Context, ino uint64) (Scatter, error) {
	sum, _, err := d.measureFrom(ctx, ino, 0, endOfFile)
	if err != nil {
		return sum, err
	}
	if sum.Bytes == 0 {
		d.Backlog.foundInOrder(ino)
		return sum, nil
	}
	return sum, d.Meta.Read(func(tx *metadata.Tx) error {
		sum.Precedence = precedenceOf(tx, ino)
		return nil
	})
}

// measureFrom judges at most so many sections, and returns where it stopped.
func (d *Defragmenter) measureFrom(ctx context.Context, ino uint64, at, sections int64) (sum Scatter, next int64, err error) {
	for ; at < endOfFile && sections > 0; sections-- {
		s, err := d.judge(ctx, ino, at)
		if err != nil {
			return sum, at, err
		}
		sum.add(s)
		at = s.next
	}
	return sum, at, nil
}

// Rewrite puts every scattered section of a file in order. It passes over those
// that cannot be read, and then fails with ErrDamaged.
func (d *Defragmenter) Rewrite(ctx context.Context, ino uint64, job Job) error {
	before, _ := d.Backlog.lookUp(ino)
	_, err := d.rewriteRange(ctx, ino, byterange.Range{To: endOfFile}, job, func(section) error { return nil })
	if err == nil {
		d.Backlog.finish(ino, before)
	}
	return err
}

// rewriteRange rewrites the scattered sections that meet a range. It asks permit
// before each. If that or a rewrite fails, it returns the start of the section.
func (d *Defragmenter) rewriteRange(ctx context.Context, ino uint64, r byterange.Range, job Job, permit func(section) error) (at int64, err error) {
	var damage error
	for at = r.From; at < r.To; {
		if err := job.Admit(ctx); err != nil {
			return at, err
		}
		s, err := d.rewriteSection(ctx, ino, at, job, permit)
		if errors.Is(err, segment.ErrDamaged) {
			damage = err
		} else if err != nil {
			return at, err
		}
		at = s.next
	}
	return r.From, damage
}

func (d *Defragmenter) rewriteSection(ctx context.Context, ino uint64, at int64, job Job, permit func(section) error) (section, error) {
	select {
	case d.rewriting <- struct{}{}:
		defer func() { <-d.rewriting }()
	case <-ctx.Done():
		return section{}, ctx.Err()
	}
	s, err := d.judge(ctx, ino, at)
	if err != nil || !s.scattered() {
		return s, err
	}
	if err := permit(s); err != nil {
		return s, err
	}
	w := sectionRewrite{Defragmenter: d, job: job, ino: ino, rest: s.Range, bytesLeft: s.bytes}
	for w.rest.From < w.rest.To && err == nil {
		err = w.step(ctx)
	}
	return s, err
}
