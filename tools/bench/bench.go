// Package bench runs the experiments of the five papers through the stripe
// store. Every figure comes from the I/O that reached the disks, and every byte
// read is compared with what was written.
package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/placement"
)

const (
	mebibyte = 1 << 20

	sizeMin            = 1 * mebibyte
	modelSizeDefault   = chunkMax
	modelSizeMax       = 32 * mebibyte // model disks are memory
	scratchSizeDefault = 128 * mebibyte
	scratchSizeMax     = 4096 * mebibyte
	chunkMax           = 16 * mebibyte

	// DefaultReads is the most reads behind one figure, unless Options says otherwise.
	DefaultReads = 500
	readsMax     = 100_000
)

// ErrOptions is matched by every error that lies in the Options themselves.
var ErrOptions = errors.New("invalid options")

type optionsError struct{ error }

func (optionsError) Is(target error) bool { return target == ErrOptions }

func invalidf(format string, args ...any) error { return optionsError{fmt.Errorf(format, args...)} }

// Options choose what to run. The zero value runs everything on model disks.
type Options struct {
	Experiments []string
	// Disks are blank block devices, blank images or empty directories.
	Disks []string
	Size  int64 // stored on each disk; a power of two
	Cell  int   // replaces each experiment's own
	Reads int   // the most behind one figure; where there are more cases, a fixed sample
	// Progress is called before each trial, and once after the last.
	Progress func(Progress)
}

// Progress tells how far a run has come.
type Progress struct {
	Done  int    `json:"done"`
	Total int    `json:"total"`
	Trial string `json:"trial"`
}

// An experiment fills its tables, a trial at a time.
type experiment struct {
	name    string
	aliases []string
	tables  []tableSpec
	trials  []trial
}

// A trial stores data under one profile on a new array, and measures it.
type trial struct {
	group, name  string // of its rows
	code, layout string
	cell         int
	spare        bool // it needs one more disk, to rebuild onto
	measure      func(*volume, recorder) error
}

// cellIn shrinks the paper's cell where a small chunk would not hold the longest read.
func (t trial) cellIn(chunk int64) int {
	const cellsPerChunkMin = 16
	return min(t.cell, int(chunk/cellsPerChunkMin))
}

// A recorder adds a row to one of the experiment's tables.
type recorder func(table string, row Row)

func experiments() []experiment {
	return []experiment{frmExperiment(), edpExperiment(), ufpExperiment(), fusionExperiment(), carouselExperiment()}
}

func chooseExperiments(typed []string) ([]experiment, error) {
	all := experiments()
	var names []string
	for _, e := range all {
		names = append(names, e.name)
	}
	wanted := map[string]bool{"all": len(typed) == 0}
	for _, word := range typed {
		name := strings.ToLower(strings.TrimSpace(word))
		if i := slices.IndexFunc(all, func(e experiment) bool { return e.name == name || slices.Contains(e.aliases, name) }); i >= 0 {
			name = all[i].name
		} else if name != "all" {
			return nil, invalidf("there is no experiment %q; choose among %s", word, strings.Join(names, ", "))
		}
		wanted[name] = true
	}
	return slices.DeleteFunc(all, func(e experiment) bool { return !wanted["all"] && !wanted[e.name] }), nil
}

func (o Options) check() error {
	limit, kind := int64(modelSizeMax), "model"
	if len(o.Disks) > 0 {
		limit, kind = scratchSizeMax, "scratch"
	}
	switch {
	case o.Size != 0 && (o.Size < sizeMin || o.Size > limit || o.Size&(o.Size-1) != 0):
		return invalidf("the size on %s disks is a power of two from 1 to %d MiB, not %d bytes", kind, limit/mebibyte, o.Size)
	case o.Reads < 0 || o.Reads > readsMax:
		return invalidf("the number of reads is 1 to %d, not %d", readsMax, o.Reads)
	case len(o.Disks) > array.MaxDisks:
		return invalidf("give at most %d disks, not %d", array.MaxDisks, len(o.Disks))
	}
	return nil
}

// Run carries out the experiments. Scratch disks are blank again when it
// returns, even if it fails or is cancelled.
func Run(ctx context.Context, o Options) (report Report, err error) {
	chosen, err := chooseExperiments(o.Experiments)
	if err = cmp.Or(err, o.check()); err != nil {
		return Report{}, err
	}
	var disks shelf = &modelShelf{size: cmp.Or(o.Size, modelSizeDefault)}
	if len(o.Disks) > 0 {
		if disks, err = openScratch(ctx, o.Disks, o.Size); err != nil {
			return Report{}, err
		}
	}
	defer func() { err = errors.Join(err, disks.close()) }()

	report = Report{Setting: disks.setting(), Tables: []Table{}, Skipped: []Skipped{}}
	report.Setting.Reads = cmp.Or(o.Reads, DefaultReads)
	steps, err := report.schedule(chosen, o)
	if err != nil {
		return Report{}, err
	}
	progress := o.Progress
	if progress == nil {
		progress = func(Progress) {}
	}
	for i, s := range steps {
		progress(Progress{i, len(steps), s.String()})
		if err := s.run(ctx, disks, &report); err != nil {
			return Report{}, fmt.Errorf("%s: %w", s, err)
		}
	}
	progress(Progress{len(steps), len(steps), ""})
	report.Tables = slices.DeleteFunc(report.Tables, func(t Table) bool { return len(t.Rows) == 0 })
	return report, nil
}

// A step is a trial that fits the disks.
type step struct {
	trial
	experiment string
	profile    *placement.Profile
}

func (s step) String() string {
	return fmt.Sprintf("%s, %s %s", s.experiment, s.profile.Code().Name(), s.profile.Layout())
}

func (s step) disks() int {
	if s.spare {
		return s.profile.Code().Disks() + 1
	}
	return s.profile.Code().Disks()
}

// schedule lays out the tables, and finds what can be run before anything is written.
func (r *Report) schedule(chosen []experiment, o Options) ([]step, error) {
	var steps []step
	for _, e := range chosen {
		for _, spec := range e.tables {
			r.Tables = append(r.Tables, spec.table(e.name, r.Setting.Clocks))
		}
		for _, t := range e.trials {
			p, err := placement.NewProfile(t.code, t.layout, cmp.Or(o.Cell, t.cellIn(chunkFor(r.Setting.Size))), chunkFor(r.Setting.Size))
			if err != nil {
				return nil, invalidf("%s: %w", e.name, err)
			}
			s := step{t, e.name, p}
			if stripes := p.Geometry(chunkFor(r.Setting.Size)).Stripes(); (stripes-1)*len(p.Order()) < shortReadMax {
				return nil, invalidf("%s: cells of %d KiB leave too few in a segment; give a smaller cell or a larger size", s, p.CellSize()>>10)
			}
			if skipped := (Skipped{e.name, t.group, s.disks()}); r.Setting.Model || s.disks() <= len(r.Setting.Disks) {
				steps = append(steps, s)
			} else if !slices.Contains(r.Skipped, skipped) {
				r.Skipped = append(r.Skipped, skipped)
			}
		}
	}
	if len(steps) == 0 {
		least := slices.MinFunc(r.Skipped, func(a, b Skipped) int { return a.Disks - b.Disks })
		return nil, invalidf("too few distinct disks: the smallest trial (%s, %s) needs %d, not %d",
			least.Experiment, least.Group, least.Disks, len(r.Setting.Disks))
	}
	return steps, nil
}

func (s step) run(ctx context.Context, disks shelf, report *Report) (err error) {
	if err := ctx.Err(); err != nil {
		return err
	}
	devices, err := disks.devices(s.disks())
	if err != nil {
		return err
	}
	v, err := newVolume(ctx, devices, s.profile, report.Setting)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, v.close()) }()
	err = s.measure(v, func(table string, row Row) {
		row.Group, row.Name = cmp.Or(row.Group, s.group), cmp.Or(row.Name, s.name)
		row.Code, row.Layout, row.CellBytes = s.profile.Code().Name(), s.profile.Layout(), s.profile.CellSize()
		report.add(table, row)
	})
	report.VerifiedBytes += v.verified
	return err
}
