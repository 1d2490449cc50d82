package rebuild

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild/internal/damage"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/sweep"
	"github.com/ecfs/ecfs/rebuild/internal/tree"
	"github.com/ecfs/ecfs/rebuild/internal/words"
	"github.com/ecfs/ecfs/stripe"
)

// Scatter sums up the parts of files that Defragment would rewrite. Bytes that files
// share are counted for each file.
type Scatter struct {
	Files        int   `json:"files"`
	Bytes        int64 `json:"bytes"`
	WrittenBytes int64 `json:"written_bytes"` // to the disks, by that rewrite
	// Slowdown estimates how many times as long it takes to read them as they lie now.
	Slowdown float64 `json:"slowdown"`
}

// MeasureScatter judges the file, or all files beneath the directory. It changes nothing.
func MeasureScatter(ctx context.Context, v *Volume, ino uint64) (Scatter, error) {
	files, err := scatteredFiles(ctx, v.stores, ino, func() error { return nil })
	sum, excess := Scatter{Files: len(files)}, int64(0)
	for _, f := range files {
		sum.Bytes, sum.WrittenBytes, excess = sum.Bytes+f.Bytes, sum.WrittenBytes+f.DiskBytes, excess+f.Excess
	}
	sum.Slowdown = 1 + float64(excess)/float64(max(sum.Bytes, 1))
	return sum, err
}

// Defragment rewrites in order the scattered parts of the file, or of all files
// beneath the directory. The files stay in use, and keep their times.
func Defragment(ctx context.Context, v *Volume, ino uint64, progress func(Progress)) (Report, error) {
	if _, err := isDirectory(v.stores, ino); err != nil {
		return Report{}, err
	}
	return v.perform(ctx, JobDefragment, ino, progress)
}

func isDirectory(st *stores.Stores, ino uint64) (is bool, err error) {
	err = st.Meta.View(func(tx *metadata.Tx) error {
		inode, err := tx.Inode(ino)
		if err != nil {
			return fmt.Errorf("inode %d: %w", ino, err)
		}
		is = inode.IsDir()
		return nil
	})
	return is, err
}

// scatteredFiles lists each such file once. It calls admit before it judges one.
func scatteredFiles(ctx context.Context, st *stores.Stores, top uint64, admit func() error) (files []stripe.Scatter, err error) {
	listed := map[uint64]bool{}
	judge := func(ino uint64) error {
		if err := admit(); err != nil || listed[ino] {
			return err
		}
		s, err := stripe.DefragmenterOf(st.Stripes).Measure(ctx, ino)
		if s.Bytes > 0 {
			files, listed[ino] = append(files, s), true
		}
		return err
	}
	switch directory, err := isDirectory(st, top); {
	case err != nil:
		return nil, err
	case !directory:
		err = judge(top)
		return files, err
	}
	err = tree.Walk(ctx, st.Meta, top, func(n tree.Name) error {
		if n.Type != syscall.S_IFREG {
			return nil
		}
		return judge(n.Ino)
	})
	return files, err
}

// A defragmentJob does the work that the owner asks for. With no target it is the
// work that the defragmentSchedule starts.
type defragmentJob struct {
	*stores.Stores
	damage   *damage.Registry
	cleaner  *cleaner
	schedule *defragmentSchedule
}

// Moving shared bytes leaves gaps among those that other files do not share, and
// only a further pass can see them.
const mostDefragmentPasses = 4

var errDisksAway = errors.New("while disks are absent, rewritten bytes would have less redundancy; bring them back or rebuild first")

func defragmentWorker(v *Volume) worker {
	d := &defragmentJob{Stores: v.stores, damage: v.damage, cleaner: v.cleaner, schedule: v.defragments}
	return worker{run: d.run, startIfDue: d.schedule.startIfDue, ended: d.schedule.ended, prepare: func(spec *jobs.Spec) {
		if spec.Target != 0 {
			spec.Detail = nameTop(d.Meta, spec.Target)
		}
	}}
}

// lacksDisks reports whether a new segment might lack a chunk.
func lacksDisks(st *stores.Stores) bool {
	disks := st.Disks()
	return len(disks.Usable()) < len(disks) && len(disks.Usable()) < st.Widest()
}

func (d *defragmentJob) run(ctx context.Context, j *jobs.Job) error {
	if j.Progress().Target == 0 {
		return d.schedule.rewriteDue(ctx, d.connect(j))
	}
	unreadable := map[uint64]bool{}
	for pass, again := 0, true; again && pass < mostDefragmentPasses; pass++ {
		files, err := scatteredFiles(ctx, d.Stores, j.Progress().Target, func() error { return j.Admit(ctx) })
		if errors.Is(err, metadata.ErrNoRecord) {
			note(j, "what was to be defragmented has been deleted")
			break
		}
		if err == nil {
			again, err = d.pass(ctx, j, files, unreadable)
		}
		if sweep.LacksRoom(err) {
			return fmt.Errorf("%w to finish defragmenting; what is in order stays so. Add a disk or delete files, and defragment again", ErrNoRoom)
		} else if err != nil {
			return err
		}
	}
	if err := d.Meta.Commit(); err != nil || len(unreadable) == 0 {
		return err
	}
	note(j, "parts of %s could not be read, and stay where they are", words.Count(len(unreadable), "file"))
	return d.damage.DataLost(ctx)
}

// pass rewrites the files, and reports whether that may have scattered others.
func (d *defragmentJob) pass(ctx context.Context, j *jobs.Job, files []stripe.Scatter, unreadable map[uint64]bool) (again bool, err error) {
	var bytes int64
	for _, f := range files {
		bytes += f.Bytes
	}
	j.Expect(bytes)
	store, job := stripe.DefragmenterOf(d.Stripes), d.connect(j)
	store.Order(files)
	for _, f := range files {
		if unreadable[f.Inode] {
			continue
		}
		if err := store.Rewrite(ctx, f.Inode, job); errors.Is(err, stripe.ErrDamaged) {
			unreadable[f.Inode] = true
		} else if err != nil {
			return false, err
		}
		again = again || f.Shared
	}
	return again, nil
}

func (d *defragmentJob) connect(j *jobs.Job) stripe.DefragmentJob {
	var counted int64 // bytes that the segments counted so far have room left for
	return stripe.DefragmentJob{
		Admit: func(ctx context.Context) error {
			if err := j.Admit(ctx); err != nil {
				return err
			}
			if lacksDisks(d.Stores) {
				return errDisksAway
			}
			return d.Writable()
		},
		Clean: d.cleaner.reclaim,
		Rewrote: func(bytes int64, io stripe.Report) {
			segments := 0
			for counted -= bytes; counted < 0; counted += d.Profile(0).SegmentBytes {
				segments++
			}
			sweep.AccountSegments(j, io, segments)
			j.Advance(bytes)
		},
	}
}
