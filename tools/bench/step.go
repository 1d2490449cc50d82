package bench

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/placement"
)

// A step is a trial on one shelf, which has enough disks for it.
type step struct {
	trial
	shelf      shelf
	experiment string
	profile    *placement.Profile
}

func newStep(experiment string, t trial, disks shelf, cell int) (step, error) {
	m := disks.plan().media
	p, err := t.profileOn(m, cell)
	if err != nil {
		return step{}, invalidf("%s: %w", experiment, err)
	}
	s := step{t, disks, experiment, p}
	if (p.Geometry(m.ChunkSize).Stripes()-1)*len(p.Order()) < shortReadMax {
		return step{}, invalidf("%s: cells of %d KiB leave too few in a segment; give a smaller cell or a larger size", s, p.CellSize()>>10)
	}
	return s, nil
}

func (s step) String() string {
	return fmt.Sprintf("%s, %s %s (%s)", s.experiment, s.profile.Code().Name(), s.profile.Layout(), s.shelf.plan().clock.Name)
}

func (s step) disks() int {
	if s.spare {
		return s.profile.Code().Disks() + 1
	}
	return s.profile.Code().Disks()
}

// schedule lays out the tables, and finds what can be run before anything is written.
func (r *Report) schedule(chosen []experiment, shelves []shelf, cell int) ([]step, error) {
	var steps []step
	for _, e := range chosen {
		for _, spec := range e.tables {
			r.Tables = append(r.Tables, spec.table(e.name, r.Setting.Clocks))
		}
		for _, disks := range shelves {
			for _, t := range e.trials {
				s, err := newStep(e.name, t, disks, cell)
				if err != nil {
					return nil, err
				}
				if skipped := (Skipped{e.name, t.group, s.disks()}); r.Setting.Model || s.disks() <= len(r.Setting.Disks) {
					steps = append(steps, s)
				} else if !slices.Contains(r.Skipped, skipped) {
					r.Skipped = append(r.Skipped, skipped)
				}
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

func (s step) run(ctx context.Context, report *Report) (err error) {
	if err := ctx.Err(); err != nil {
		return err
	}
	devices, err := s.shelf.devices(s.disks())
	if err != nil {
		return err
	}
	v, err := newVolume(ctx, devices, s.profile, s.shelf.plan(), report.Setting.Reads)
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
