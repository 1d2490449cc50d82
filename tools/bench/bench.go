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
	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/placement"
)

const (
	mebibyte = 1 << 20

	sizeMin            = 1 * mebibyte
	modelSizeMax       = 64 * mebibyte // model disks are memory
	scratchSizeDefault = 128 * mebibyte
	scratchSizeMax     = 4096 * mebibyte
	// Small scratch disks stand for large ones, so they get the chunks of those.
	scratchChunkMin = 16 * mebibyte
	widestTrial     = 16 // disks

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
	takesRuns    bool // the runs layout replaces its own, where that is the disks' default
	spare        bool // it needs one more disk, to rebuild onto
	measure      func(*volume, recorder) error
}

// profileOn uses the given cell, or else the trial's own.
func (t trial) profileOn(m placement.Media, cell int) (*placement.Profile, error) {
	// A paper's cell shrinks where a small chunk would not hold the longest read.
	const cellsPerChunkMin = 16
	cell = cmp.Or(cell, min(t.cell, int(m.ChunkSize/cellsPerChunkMin)))
	code, err := codes.Parse(t.code)
	if err != nil {
		return nil, err
	}
	if t.takesRuns && m.DefaultLayout(code) == "runs" {
		return m.NewProfile(t.code, "runs", cell)
	}
	return m.NewProfile(t.code, t.layout, cell)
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
	shelves, setting, err := openShelves(ctx, o)
	if err != nil {
		return Report{}, err
	}
	defer func() {
		for _, disks := range shelves {
			err = errors.Join(err, disks.close())
		}
	}()

	report = Report{Setting: setting, Tables: []Table{}, Skipped: []Skipped{}}
	report.Setting.Reads = cmp.Or(o.Reads, DefaultReads)
	steps, err := report.schedule(chosen, shelves, o.Cell)
	if err != nil {
		return Report{}, err
	}
	progress := o.Progress
	if progress == nil {
		progress = func(Progress) {}
	}
	for i, s := range steps {
		progress(Progress{i, len(steps), s.String()})
		if err := s.run(ctx, &report); err != nil {
			return Report{}, fmt.Errorf("%s: %w", s, err)
		}
	}
	progress(Progress{len(steps), len(steps), ""})
	report.Tables = slices.DeleteFunc(report.Tables, func(t Table) bool { return len(t.Rows) == 0 })
	return report, nil
}

// openShelves gives model SSDs before model hard disks. The engine lays out and plans
// for each in its own way, and the counts of cells in a row are those of its first run.
func openShelves(ctx context.Context, o Options) ([]shelf, Setting, error) {
	if len(o.Disks) > 0 {
		scratch, err := openScratch(ctx, o.Disks, o.Size)
		if err != nil {
			return nil, Setting{}, err
		}
		return []shelf{scratch}, scratch.setting(), nil
	}
	ssd, hdd := newModelShelf(false, o.Size), newModelShelf(true, o.Size)
	return []shelf{ssd, hdd}, Setting{Model: true, Disks: []string{}, Size: ssd.plan().size, Clocks: []Clock{hdd.plan().clock, ssd.plan().clock}}, nil
}
