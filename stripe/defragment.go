package stripe

import (
	"context"
	"slices"
	"time"

	"github.com/ecfs/ecfs/stripe/internal/defrag"
	"github.com/ecfs/ecfs/stripe/internal/upkeep"
)

// A Defragmenter puts the scattered files of a store in order. Shared bytes stay
// shared, every byte keeps its profile, and no inode changes.
type Defragmenter struct{ inner *defrag.Defragmenter }

// DefragmenterOf returns a store's Defragmenter.
func DefragmenterOf(s *Store) Defragmenter { return Defragmenter{s.defragmenter} }

// A DefragmentJob connects a rewrite to the job that it is part of.
type DefragmentJob struct {
	// Admit waits until the next part of a file may begin. Its error ends the rewrite.
	Admit func(context.Context) error
	// Clean empties a segment, and reports whether it did.
	Clean func(context.Context) bool
	// Rewrote hears of each step's bytes and I/O.
	Rewrote func(bytes int64, io Report)
}

func (job DefragmentJob) internal() defrag.Job {
	return defrag.Job{Admit: job.Admit, Clean: job.Clean, Rewrote: func(bytes int64, io upkeep.Report) {
		report, _ := exportReport(io, nil)
		job.Rewrote(bytes, report)
	}}
}

// Scatter sums up the parts of a file that are worth rewriting.
type Scatter struct {
	Inode     uint64
	Bytes     int64
	DiskBytes int64 // that rewriting them writes
	// Excess is what their disorder adds to reading them, in the bytes that the
	// disks could have transferred in that time.
	Excess int64
	Shared bool // rewriting them may scatter another file

	precedence defrag.Precedence
}

// Measure judges a file. It reads only metadata.
func (d Defragmenter) Measure(ctx context.Context, ino uint64) (Scatter, error) {
	s, err := d.inner.Measure(ctx, ino)
	return Scatter{Inode: ino, Bytes: s.Bytes, DiskBytes: s.DiskBytes, Excess: s.Excess, Shared: s.Shared, precedence: s.Precedence}, err
}

// Order puts first the files that share bytes, in the order that moves those only
// once. The others keep their order.
func (Defragmenter) Order(files []Scatter) {
	slices.SortStableFunc(files, func(a, b Scatter) int {
		switch {
		case a.Shared && b.Shared:
			return a.precedence.Compare(b.precedence)
		case a.Shared:
			return -1
		case b.Shared:
			return 1
		}
		return 0
	})
}

// Rewrite puts a file in order. It passes over the parts that cannot be read, and
// then fails with ErrDamaged.
func (d Defragmenter) Rewrite(ctx context.Context, ino uint64, job DefragmentJob) error {
	return d.inner.Rewrite(ctx, ino, job.internal())
}

// AnyDue reports whether some file may be scattered, and has been left alone for so long.
func (d Defragmenter) AnyDue(quiet time.Duration) bool { return d.inner.Backlog.AnyDue(quiet) }

// RewriteDue rewrites such files, as far as users' writes have paid for it.
func (d Defragmenter) RewriteDue(ctx context.Context, quiet time.Duration, job DefragmentJob) error {
	return d.inner.RewriteDue(ctx, quiet, job.internal())
}

// Survey judges some such files for Neglected, in place of RewriteDue.
func (d Defragmenter) Survey(ctx context.Context, quiet time.Duration) { d.inner.Survey(ctx, quiet) }

// Neglected counts the files that RewriteDue left scattered, with those that wait
// for it if they are included. It is zero unless they slow reading noticeably.
func (d Defragmenter) Neglected(includeWaiting bool) int {
	return d.inner.Backlog.Neglected(includeWaiting)
}
