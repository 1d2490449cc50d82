package rebuild

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ecfs/ecfs/rebuild/internal/fusion"
	"github.com/ecfs/ecfs/rebuild/internal/move"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/sweep"
	"github.com/ecfs/ecfs/stripe"
)

// The switcher changes EC-Fusion segments between their RS and MSR forms, as its policy judges.
type switcher struct {
	*stores.Stores
	settings *settingsStore
	jobs     *jobQueue
	mover    *move.Mover
	sweeper  *sweep.Sweeper
	policy   fusion.Policy
	inUse    atomic.Bool // whether any Fusion profile is; if not, writes skip the policy

	mu          sync.Mutex
	msrSegments map[stripe.SegmentID]fusionSegment
	pending     map[stripe.SegmentID]bool // for the next job: true is to become MSR
	notBefore   time.Time                 // no job is started until then
}

func newSwitcher(v *Volume) *switcher {
	return &switcher{
		Stores: v.stores, settings: v.settings, jobs: v.jobs, mover: v.mover,
		sweeper: v.sweeper, msrSegments: map[stripe.SegmentID]fusionSegment{}, pending: map[stripe.SegmentID]bool{},
	}
}

func fusionWorker(v *Volume) worker {
	return worker{run: v.switcher.run, startIfDue: v.switcher.startIfDue}
}

func (w *switcher) wrote(id stripe.SegmentID, bytes int64) {
	if w.inUse.Load() {
		w.policy.Wrote(uint64(id), bytes)
	}
}

func (w *switcher) recovered(id stripe.SegmentID, bytes int64) {
	if w.inUse.Load() {
		w.policy.Recovered(uint64(id), bytes)
	}
}

// A fusionSegment is a segment as the policy sees it.
type fusionSegment struct {
	model fusion.Segment
	extra int64 // the chunks that its MSR form has more than its RS form
}

func (w *switcher) costs(s *stores.Profile, columnBytes int64) fusion.Costs {
	disk := fusion.SolidState
	if w.Array.Rotational() {
		disk = fusion.HardDisk
	}
	k := s.Code.DataCells() / s.Code.Rows()
	return fusion.Model(k, s.Code.Disks()-k, columnBytes, disk)
}

func (w *switcher) describe(seg stripe.Segment) fusionSegment {
	s, column := w.Profile(seg.Profile), w.ChunkBytes(seg)
	return fusionSegment{
		model: fusion.Segment{
			ID: uint64(seg.ID), MSR: s.MSR, ColumnBytes: column, Costs: w.costs(s, column),
			DataBytes: int64(seg.Stripes) * s.StripeBytes,
		},
		extra: int64(max(s.Code.Columns(), s.Code.Adapted().Columns()) - s.Code.Disks()),
	}
}

// profileInUse returns a Fusion profile that is in use, or nil.
func (w *switcher) profileInUse(stored map[stripe.ProfileID]int64) *stores.Profile {
	for _, id := range append([]stripe.ProfileID{0}, slices.Sorted(maps.Keys(stored))...) {
		if s := w.Profile(id); s.Code.Adapted() != nil && (id == 0 || stored[id] > 0) {
			return s
		}
	}
	return nil
}

// loadMSRSegments finds the MSR segments of earlier mounts.
func (w *switcher) loadMSRSegments() {
	r := w.Stripes.Redundancy()
	w.inUse.Store(w.profileInUse(r.Stored) != nil)
	anyMSR := slices.ContainsFunc(slices.Collect(maps.Keys(r.Segments)), func(id stripe.ProfileID) bool { return w.Profile(id).MSR })
	if !w.inUse.Load() || !anyMSR {
		return
	}
	_ = w.EachSegment(w.Life, func(seg stripe.Segment) {
		if w.Profile(seg.Profile).MSR {
			w.msrSegments[seg.ID] = w.describe(seg)
			w.policy.Adopt(w.msrSegments[seg.ID].model)
		}
	})
}

// leastNeeded returns the MSR segments that take extra space, least useful first.
func (w *switcher) leastNeeded() []fusionSegment {
	w.mu.Lock()
	all := slices.DeleteFunc(slices.Collect(maps.Values(w.msrSegments)), func(s fusionSegment) bool { return s.extra == 0 })
	w.mu.Unlock()
	gains := map[uint64]float64{}
	for _, s := range all {
		_, gains[s.model.ID] = w.policy.Judge(s.model)
	}
	slices.SortFunc(all, func(a, b fusionSegment) int {
		return cmp.Or(cmp.Compare(gains[a.model.ID], gains[b.model.ID]), cmp.Compare(a.model.ID, b.model.ID))
	})
	return all
}

func (w *switcher) startIfDue() {
	w.inUse.Store(w.profileInUse(w.Stripes.Redundancy().Stored) != nil)
	// Parity is replaced only with every disk there, so that a switch never costs redundancy.
	if !w.inUse.Load() || len(w.Disks().Absent()) > 0 {
		return
	}
	verdicts := w.judge()
	w.mu.Lock()
	maps.Copy(w.pending, verdicts)
	due := len(w.pending) > 0 && !time.Now().Before(w.notBefore)
	w.mu.Unlock()
	if due {
		w.jobs.startUnasked(JobFusion, 0)
	}
}

// judge returns the segments that should change form, and for each
// whether it is to become MSR.
func (w *switcher) judge() map[stripe.SegmentID]bool {
	verdicts := map[stripe.SegmentID]bool{}
	may, must := w.headroom()
	due := w.policy.TakeDue()
	if len(due) == 0 && must <= 0 {
		return nil
	}
	evictable := w.leastNeeded()
	for ; must > 0 && len(evictable) > 0; evictable = evictable[1:] {
		verdicts[stripe.SegmentID(evictable[0].model.ID)], must = false, must-evictable[0].extra
	}
	for _, id := range due {
		seg, ok := w.Segment(stripe.SegmentID(id))
		if !ok || w.Profile(seg.Profile).Code.Adapted() == nil {
			w.forget(stripe.SegmentID(id))
			continue
		}
		if !seg.Sealed || !w.Whole(seg) {
			w.policy.Defer(id)
			continue
		}
		s := w.describe(seg)
		switch msr, gain := w.policy.Judge(s.model); {
		case msr == s.model.MSR:
		case !msr || s.extra <= max(may, 0):
			verdicts[seg.ID] = msr
		case len(evictable) > 0 && may >= 0:
			// With no room left, a segment takes the place of one that gains far less.
			if _, least := w.policy.Judge(evictable[0].model); gain > 2*least+2*s.model.Costs.Conversion {
				verdicts[stripe.SegmentID(evictable[0].model.ID)], verdicts[seg.ID] = false, true
				evictable = evictable[1:]
			}
		}
	}
	return verdicts
}

func (w *switcher) forget(id stripe.SegmentID) {
	w.policy.Forget(uint64(id))
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.msrSegments, id)
	delete(w.pending, id)
}
