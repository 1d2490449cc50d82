package rebuild

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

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
	verdicts := v.judgeSwitches()
	w.mu.Lock()
	maps.Copy(w.pending, verdicts)
	due := len(w.pending) > 0 && !time.Now().Before(w.resting)
	w.mu.Unlock()
	if due {
		_, _ = v.startJob(jobs.Record{Kind: string(JobFusion)})
	}
}

// judgeSwitches returns the segments that should change form, and for each
// whether it is to become MSR.
func (v *Volume) judgeSwitches() map[stripe.SegmentID]bool {
	verdicts := map[stripe.SegmentID]bool{}
	may, must := v.headroom()
	due := v.fusion.TakeDue()
	if len(due) == 0 && must <= 0 {
		return nil
	}
	spare := v.leastNeeded()
	for ; must > 0 && len(spare) > 0; spare = spare[1:] {
		verdicts[stripe.SegmentID(spare[0].model.ID)], must = false, must-spare[0].extra
	}
	for _, id := range due {
		seg, ok := v.segment(stripe.SegmentID(id))
		if !ok || v.shape(seg.Profile).code.Adapted() == nil {
			v.forgetSwitched(stripe.SegmentID(id))
			continue
		}
		if !seg.Sealed || !v.whole(seg) {
			v.fusion.Defer(id)
			continue
		}
		s := v.asSwitched(seg)
		switch msr, gain := v.fusion.Judge(s.model); {
		case msr == s.model.MSR:
		case !msr || s.extra <= max(may, 0):
			verdicts[seg.ID] = msr
		case len(spare) > 0 && may >= 0:
			// With no room left, it takes the place of one that gains far less.
			if _, least := v.fusion.Judge(spare[0].model); gain > 2*least+2*s.model.Costs.Conversion {
				verdicts[stripe.SegmentID(spare[0].model.ID)], verdicts[seg.ID] = false, true
				spare = spare[1:]
			}
		}
	}
	return verdicts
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
