package rebuild

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild/internal/damage"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/records"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/tree"
	"github.com/ecfs/ecfs/rebuild/internal/verify"
	"github.com/ecfs/ecfs/rebuild/internal/words"
	"github.com/ecfs/ecfs/stripe"
)

// A Problem is one fault that Check found.
type Problem struct {
	Kind     string `json:"kind"` // label, metadata, stripes, namespace, upkeep, data, unchecked or lost
	Detail   string `json:"detail"`
	Repaired bool   `json:"repaired"`
	Cost     string `json:"cost,omitempty"` // what a repair loses

	inode uint64
}

// A CheckReport is what Check found.
type CheckReport struct {
	Report
	Problems  []Problem `json:"problems"` // at most 1000
	Inodes    int64     `json:"inodes"`
	Found     int       `json:"found"`
	Remaining int       `json:"remaining"` // found, and not repaired
}

// Check verifies labels, metadata, the namespace and all data. Without repair
// it writes nothing. An array that is merely degraded, or was not unmounted
// cleanly, has no problem. No filesystem may be open on the volume.
func (v *Volume) Check(ctx context.Context, repair bool, progress func(Progress)) (CheckReport, error) {
	c := &checkRun{
		Stores: v.stores, events: v.events, damage: v.damage, verifier: v.verifier,
		surveyor: v.surveyor, repair: repair,
	}
	if err := v.stores.Writable(); repair && err != nil {
		if !v.stores.BeyondTolerance.Load() {
			return CheckReport{}, err
		}
		c.repair, c.refusal = false, err
	}
	began := time.Now()
	j, err := runUnrecorded(ctx, c.run, progress)
	if j == nil {
		return CheckReport{}, err
	}
	report := CheckReport{Report: reportOf(v.stores, j, began), Inodes: c.inodes, Found: len(c.problems)}
	report.DamagedFiles, report.DamagedFileCount = append(report.DamagedFiles, c.lost.files...), c.lost.fileCount
	for _, p := range c.problems {
		if !p.Repaired {
			report.Remaining++
		}
	}
	report.Problems = withPaths(ctx, v.stores, c.problems[:min(len(c.problems), mostFilesListed)])
	return report, err
}

// runUnrecorded runs a check in a runner of its own, which writes nothing.
func runUnrecorded(ctx context.Context, run func(context.Context, *jobs.Job) error, progress func(Progress)) (*jobs.Job, error) {
	runner := jobs.NewRunner(jobs.Hooks{Began: func(*jobs.Job) {}, Ended: func(*jobs.Job, error) {}}, 0)
	defer runner.Close()
	j, err := runner.Start(jobs.Spec{Record: jobs.Record{Kind: string(JobCheck)}, Run: run})
	if err != nil {
		return nil, err
	}
	return j, j.Wait(ctx, relay(progress))
}

// withPaths adds to each problem the path of the file that it concerns.
func withPaths(ctx context.Context, st *stores.Stores, problems []Problem) []Problem {
	inodes := map[uint64]bool{}
	for _, p := range problems {
		if p.inode > metadata.RootIno {
			inodes[p.inode] = true
		}
	}
	paths, _ := tree.Paths(ctx, st.Meta, inodes)
	named := append([]Problem{}, problems...)
	for i, p := range named {
		if path := paths[p.inode]; path != "" {
			named[i].Detail = fmt.Sprintf("%q: %s", path, p.Detail)
		}
	}
	return named
}

// A checkRun is one call of Check.
type checkRun struct {
	*stores.Stores
	events   *eventLog
	damage   *damage.Registry
	verifier *verify.Verifier
	surveyor *surveyor

	repair   bool
	refusal  error // why a repair that was asked for is not made
	checks   *verify.Run
	problems []Problem
	inodes   int64
	lost     findings
}

func (c *checkRun) takeFaults() {
	for _, f := range c.checks.TakeFaults() {
		c.problems = append(c.problems, Problem{Kind: f.Kind, Detail: f.Detail, Repaired: f.Repaired})
	}
}

func (c *checkRun) run(ctx context.Context, j *jobs.Job) (err error) {
	if c.refusal != nil {
		note(j, "nothing was repaired: %v", c.refusal)
	}
	c.checks = c.verifier.Begin(ctx, j, c.repair)
	if absent := c.Disks().Absent(); len(absent) > 0 {
		note(j, "the array is degraded: %s", members.DescribeAbsent(absent))
	}
	err = c.checks.Structures(ctx)
	if c.takeFaults(); err != nil {
		return err
	}
	if salvaged := c.Meta.Stats().Salvaged; salvaged != "" {
		c.problems = append(c.problems, Problem{Kind: "metadata", Detail: "the journal cannot be read to its end: " + salvaged})
	}
	// Extents are mended before the inodes that count them.
	for _, pass := range []func(context.Context, *jobs.Job) error{c.checkStripes, c.checkNamespace, c.checkUpkeep, c.checkData} {
		if err := pass(ctx, j); err != nil {
			return err
		}
	}
	if c.repair {
		return makeRepairsDurable(c.Stores, c.damage, c.events, j)
	}
	return nil
}

func (c *checkRun) checkStripes(ctx context.Context, _ *jobs.Job) error {
	found, err := c.Stripes.Audit(ctx, c.repair)
	for _, p := range found {
		c.problems = append(c.problems, Problem{Kind: "stripes", Detail: p.Detail, Repaired: p.Repaired, Cost: p.Cost, inode: p.Inode})
	}
	return err
}

func (c *checkRun) checkNamespace(ctx context.Context, _ *jobs.Job) error {
	found, inodes, err := tree.Check(ctx, c.Meta, c.Stripes, tree.CheckOptions{Repair: c.repair, Aside: records.Aside.Prefix()})
	c.inodes = int64(inodes)
	for _, p := range found {
		c.problems = append(c.problems, Problem{Kind: "namespace", Detail: p.Detail, Repaired: c.repair && err == nil, Cost: p.Cost, inode: p.Ino})
	}
	return err
}

func (c *checkRun) checkUpkeep(ctx context.Context, _ *jobs.Job) error {
	u := newUpkeep()
	return scanUpkeep(ctx, c.Meta, func(key, value []byte) error {
		why := u.parse(key, value)
		if why == nil {
			return nil
		}
		c.problems = append(c.problems, Problem{
			Kind: "upkeep", Detail: fmt.Sprintf("invalid record %x: %v", key, why), Repaired: c.repair, Cost: "a setting, an event or a job's place",
		})
		if !c.repair {
			return nil
		}
		return records.Put(c.Stores, key, nil)
	})
}

func (c *checkRun) checkData(ctx context.Context, _ *jobs.Job) error {
	var mu sync.Mutex
	bad, unrepaired := map[array.DiskID]int64{}, map[array.DiskID]bool{}
	err := c.checks.Data(ctx, func(_ stripe.SegmentID, r stripe.Report) {
		left := r.Repaired < verify.BadBlocks(r)
		mu.Lock()
		defer mu.Unlock()
		for disk, n := range r.BadBlocks {
			bad[disk], unrepaired[disk] = bad[disk]+n, unrepaired[disk] || left
		}
	}, nil)
	if err != nil {
		return err
	}
	disks := c.Disks()
	for _, id := range slices.Sorted(maps.Keys(bad)) {
		d, _ := disks.Get(id)
		c.problems = append(c.problems, Problem{Kind: "data", Detail: fmt.Sprintf("%s has %s", members.Name(d), words.Count(bad[id], "bad block")), Repaired: !unrepaired[id]})
	}
	c.takeFaults()
	for _, sentence := range c.checks.Unchecked() {
		c.problems = append(c.problems, Problem{Kind: "unchecked", Detail: sentence})
	}
	if c.lost = c.surveyor.survey(ctx); c.lost.fileCount > 0 {
		c.problems = append(c.problems, Problem{
			Kind: "lost", Detail: words.Count(c.lost.fileCount, "file") + " cannot be read in full", Cost: "those files, if they are given up with --give-up",
		})
	}
	return ctx.Err()
}
