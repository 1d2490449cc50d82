package rebuild

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/rebuild/internal/fusion"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/stripe"
)

// MSR parity is added while more than the first share of the disks is free,
// and given back below the second.
const roomyForMSR, tightForMSR = 0.15, 0.10

// FusionStatus tells how EC-Fusion stores its data, and why.
type FusionStatus struct {
	MSRSegments int     `json:"msr_segments"`
	RSSegments  int     `json:"rs_segments"`
	ExtraBytes  int64   `json:"extra_bytes"` // the disk space that MSR parity adds
	BudgetBytes int64   `json:"budget_bytes"`
	Threshold   float64 `json:"threshold"` // writes for each recovery above which RS is kept
	Reason      string  `json:"reason"`
}

// switches carries out the Fusion policy's verdicts.
type switches struct {
	inUse atomic.Bool // some Fusion profile is

	mu      sync.Mutex
	msr     map[stripe.SegmentID]switched
	pending map[stripe.SegmentID]bool // whether each is to become MSR
	resting time.Time                 // until when no job is started
}

// switched is a segment in MSR form.
type switched struct {
	model fusion.Segment
	extra int64 // chunks beyond those of the RS form
}

func isMSR(code *codes.Code) bool {
	return code.Adapted() != nil && strings.HasPrefix(code.StoredAs(), "clay")
}

func (v *Volume) fusionCosts(s *shape, columnBytes int64) fusion.Costs {
	disk := fusion.SolidState
	if v.Array.Rotational() {
		disk = fusion.HardDisk
	}
	k := s.code.DataCells() / s.code.Rows()
	return fusion.Model(k, s.code.Disks()-k, columnBytes, disk)
}

func (v *Volume) asSwitched(seg stripe.Segment) switched {
	s, column := v.shape(seg.Profile), v.chunkBytes(seg)
	return switched{
		model: fusion.Segment{
			ID: uint64(seg.ID), MSR: s.msr, ColumnBytes: column, Costs: v.fusionCosts(s, column),
			DataBytes: int64(seg.Stripes) * int64(s.profile.StripeBytes()),
		},
		extra: int64(max(s.code.Columns(), s.code.Adapted().Columns()) - s.code.Disks()),
	}
}

// fusionShape returns a Fusion profile that is in use, or nil.
func (v *Volume) fusionShape(stored map[stripe.ProfileID]int64) *shape {
	for _, id := range append([]stripe.ProfileID{0}, slices.Sorted(maps.Keys(stored))...) {
		if s := v.shape(id); s.code.Adapted() != nil && (id == 0 || stored[id] > 0) {
			return s
		}
	}
	return nil
}

// adoptSwitched finds the MSR segments of earlier mounts.
func (v *Volume) adoptSwitched() {
	w := &v.switches
	w.msr, w.pending = map[stripe.SegmentID]switched{}, map[stripe.SegmentID]bool{}
	if w.inUse.Store(v.fusionShape(v.Stripes.Redundancy().Stored) != nil); !w.inUse.Load() {
		return
	}
	_ = v.eachSegment(v.life, func(seg stripe.Segment) {
		if v.shape(seg.Profile).msr {
			w.msr[seg.ID] = v.asSwitched(seg)
			v.fusion.Adopt(w.msr[seg.ID].model)
		}
	})
}

// extraChunks returns the space that MSR parity adds now, and the most it may.
func (v *Volume) extraChunks(stored map[stripe.ProfileID]int64) (extra, budget int64) {
	for id, segments := range stored {
		code := v.shape(id).code
		extra += segments * int64(code.Columns()-code.Disks())
	}
	if bytes := v.Settings().FusionBudget; bytes >= 0 {
		return extra, bytes / v.Array.ChunkSize()
	}
	total, _ := v.roster().chunks()
	return extra, total / 8
}

// headroom returns how many chunks MSR parity may still take, and how many it
// must give back.
func (v *Volume) headroom() (may, must int64) {
	extra, budget := v.extraChunks(v.Stripes.Redundancy().Segments)
	total, _ := v.roster().chunks()
	width := v.widest()
	free := v.Array.Fit(width) * int64(width)
	return min(budget-extra, free-int64(roomyForMSR*float64(total))), max(extra-budget, int64(tightForMSR*float64(total))-free)
}

// leastNeeded returns the MSR segments that take extra space, least useful first.
func (v *Volume) leastNeeded() []switched {
	v.switches.mu.Lock()
	all := slices.DeleteFunc(slices.Collect(maps.Values(v.switches.msr)), func(s switched) bool { return s.extra == 0 })
	v.switches.mu.Unlock()
	gains := map[uint64]float64{}
	for _, s := range all {
		_, gains[s.model.ID] = v.fusion.Judge(s.model)
	}
	slices.SortFunc(all, func(a, b switched) int {
		return cmp.Or(cmp.Compare(gains[a.model.ID], gains[b.model.ID]), cmp.Compare(a.model.ID, b.model.ID))
	})
	return all
}

func (v *Volume) tendSwitches() {
	w := &v.switches
	w.inUse.Store(v.fusionShape(v.Stripes.Redundancy().Stored) != nil)
	// Parity is replaced only with every disk there, so that no loss survived is given up.
	if !w.inUse.Load() || len(v.roster().absent()) > 0 {
		return
	}
	verdicts := map[stripe.SegmentID]bool{}
	may, must := v.headroom()
	for _, due := range v.fusion.TakeDue() {
		seg, ok := v.segment(stripe.SegmentID(due))
		switch {
		case !ok || v.shape(seg.Profile).code.Adapted() == nil:
			v.forgetSwitched(stripe.SegmentID(due))
		case !seg.Sealed || !v.whole(seg):
			v.fusion.Defer(due)
		default:
			s := v.asSwitched(seg)
			if msr, _ := v.fusion.Judge(s.model); msr != s.model.MSR && (!msr || s.extra <= max(may, 0)) {
				verdicts[seg.ID] = msr
			}
		}
	}
	if must > 0 {
		for _, s := range v.leastNeeded() {
			if must > 0 {
				verdicts[stripe.SegmentID(s.model.ID)] = false
			}
			must -= s.extra
		}
	}
	w.mu.Lock()
	maps.Copy(w.pending, verdicts)
	due := len(w.pending) > 0 && !time.Now().Before(w.resting)
	w.mu.Unlock()
	if due {
		_, _ = v.startJob(jobs.Record{Kind: string(JobFusion)})
	}
}

func (v *Volume) forgetSwitched(id stripe.SegmentID) {
	v.fusion.Forget(uint64(id))
	v.switches.mu.Lock()
	defer v.switches.mu.Unlock()
	delete(v.switches.msr, id)
	delete(v.switches.pending, id)
}

// fusionStatus returns nil unless a Fusion profile is in use.
func (v *Volume) fusionStatus(r stripe.Redundancy) *FusionStatus {
	s := v.fusionShape(r.Stored)
	if s == nil {
		return nil
	}
	extra, budget := v.extraChunks(r.Segments)
	f := &FusionStatus{
		ExtraBytes: extra * v.Array.ChunkSize(), BudgetBytes: budget * v.Array.ChunkSize(),
		Threshold: v.fusionCosts(s, int64(s.geometry.Stripes())*s.stripeColumn).Threshold(),
	}
	for id, segments := range r.Segments {
		if each := v.shape(id); each.msr {
			f.MSRSegments += int(segments)
		} else if each.code.Adapted() != nil {
			f.RSSegments += int(segments)
		}
	}
	f.Reason = "all is RS: no data has needed repair often enough to repay a conversion"
	if f.MSRSegments > 0 {
		f.Reason = fmt.Sprintf("%d of %s are MSR, as they needed repair often; they add %s of the %s allowed",
			f.MSRSegments, count(f.MSRSegments+f.RSSegments, "segment"), v.chunksAsText(extra), v.chunksAsText(budget))
	}
	if may, _ := v.headroom(); may <= 0 {
		f.Reason += "; there is no budget or free space for more MSR"
	}
	return f
}

// hostsFor returns the disk for each parity column of a segment's other form.
func hostsFor(seg stripe.Segment, from, to *codes.Code) (data []int, hosts []array.DiskID) {
	diskOf := map[int]array.DiskID{}
	for column, slot := range seg.Slots {
		diskOf[from.Host(column)] = slot.Chunk.Disk
	}
	for column := range to.Columns() {
		if to.IsData(column * to.Rows()) {
			data = append(data, column)
		} else {
			hosts = append(hosts, diskOf[to.Host(column)])
		}
	}
	return data, hosts
}

// switchForm gives a segment the parity of the form asked for.
func (v *Volume) switchForm(ctx context.Context, j *jobs.Job, seg stripe.Segment, msr bool) error {
	s := v.shape(seg.Profile)
	if s.code.Adapted() == nil || s.msr == msr {
		return nil
	}
	if !v.whole(seg) {
		return array.ErrDiskGone
	}
	if may, _ := v.headroom(); msr && v.asSwitched(seg).extra > max(may, 0) {
		return nil
	}
	to, err := v.Stripes.AddProfile(s.profile.Adapted())
	if err != nil {
		return err
	}
	data, hosts := hostsFor(seg, s.code, s.code.Adapted())
	if err := v.replaceParity(ctx, j, seg, to, data, hosts, msr); err != nil {
		return err
	}
	seg.Profile = to
	v.switches.mu.Lock()
	defer v.switches.mu.Unlock()
	if delete(v.switches.msr, seg.ID); msr {
		v.switches.msr[seg.ID] = v.asSwitched(seg)
	}
	return nil
}

func (v *Volume) runSwitches(ctx context.Context, j *jobs.Job) error {
	w := &v.switches
	w.mu.Lock()
	wanted := w.pending
	w.pending = map[stripe.SegmentID]bool{}
	w.mu.Unlock()
	var tasks []task
	for id, msr := range wanted {
		seg, ok := v.segment(id)
		if !ok || seg.Live == 0 {
			v.forgetSwitched(id)
			continue
		}
		t := taskFor(seg, seg.Live)
		// Space is given back first, and then goes to those that gain most.
		if _, gain := v.fusion.Judge(v.asSwitched(seg).model); msr {
			t.spare = -int(gain * 1000)
		} else {
			t.spare = -1 << 30
		}
		tasks = append(tasks, t)
	}
	err := v.sweep(ctx, j, sweep{
		tasks: tasks, width: 1,
		work: func(ctx context.Context, seg stripe.Segment) error { return v.switchForm(ctx, j, seg, wanted[seg.ID]) },
		skipped: func(id stripe.SegmentID, why error) {
			if seg, ok := v.segment(id); ok && !v.whole(seg) {
				v.fusion.Defer(uint64(id))
			} else {
				w.rest()
			}
		},
	})
	if err != nil {
		w.rest()
		return err
	}
	return v.Meta.Commit()
}

// rest keeps a switch that cannot be made from being tried over and over.
func (w *switches) rest() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.resting = time.Now().Add(retryAfter)
}

// giveWay turns one MSR segment back to RS, and reports whether it did.
func (v *Volume) giveWay(ctx context.Context) bool {
	for _, s := range v.leastNeeded() {
		id, gave := stripe.SegmentID(s.model.ID), false
		err := v.withSegment(ctx, id, func(seg stripe.Segment) error {
			gave = v.shape(seg.Profile).msr
			return v.switchForm(ctx, nil, seg, false)
		})
		if err == nil {
			if v.forgetSwitched(id); gave {
				return true
			}
		}
	}
	return false
}
