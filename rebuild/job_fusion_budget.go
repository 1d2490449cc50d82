package rebuild

import (
	"fmt"

	"github.com/ecfs/ecfs/rebuild/internal/words"
	"github.com/ecfs/ecfs/stripe"
)

// MSR parity is added while more than the first share of the disks is free,
// and given back below the second.
const roomyForMSR, tightForMSR = 0.15, 0.10

// extraChunks returns the space that MSR parity adds now, and the most it may.
func (w *switcher) extraChunks(stored map[stripe.ProfileID]int64) (extra, budget int64) {
	for id, segments := range stored {
		code := w.Profile(id).Code
		extra += segments * int64(code.Columns()-code.Disks())
	}
	if bytes := w.settings.current().FusionBudget; bytes >= 0 {
		return extra, bytes / w.Array.ChunkSize()
	}
	total, _ := w.Disks().Chunks()
	return extra, total / 8
}

// headroom returns how many chunks MSR parity may still take, and how many it
// must give back.
func (w *switcher) headroom() (may, must int64) {
	extra, budget := w.extraChunks(w.Stripes.Redundancy().Segments)
	total, _ := w.Disks().Chunks()
	width := w.Widest()
	free := w.Array.Fit(width) * int64(width)
	return min(budget-extra, free-int64(roomyForMSR*float64(total))), max(extra-budget, int64(tightForMSR*float64(total))-free)
}

// FusionStatus tells how EC-Fusion stores its data, and why.
type FusionStatus struct {
	MSRSegments int     `json:"msr_segments"`
	RSSegments  int     `json:"rs_segments"`
	ExtraBytes  int64   `json:"extra_bytes"` // the disk space that MSR parity adds
	BudgetBytes int64   `json:"budget_bytes"`
	Threshold   float64 `json:"threshold"` // writes for each recovery above which RS is kept
	Reason      string  `json:"reason"`
}

// status returns nil unless a Fusion profile is in use.
func (w *switcher) status(r stripe.Redundancy) *FusionStatus {
	s := w.profileInUse(r.Stored)
	if s == nil {
		return nil
	}
	extra, budget := w.extraChunks(r.Segments)
	f := &FusionStatus{
		ExtraBytes: extra * w.Array.ChunkSize(), BudgetBytes: budget * w.Array.ChunkSize(),
		Threshold: w.costs(s, int64(s.Geometry.Stripes())*s.ColumnBytes()).Threshold(),
	}
	for id, segments := range r.Segments {
		if each := w.Profile(id); each.MSR {
			f.MSRSegments += int(segments)
		} else if each.Code.Adapted() != nil {
			f.RSSegments += int(segments)
		}
	}
	f.Reason = "all is RS: no data has needed repair often enough to repay a conversion"
	if f.MSRSegments > 0 {
		f.Reason = fmt.Sprintf("%d of %s are MSR, as they needed repair often; they add %s of the %s allowed",
			f.MSRSegments, words.Count(f.MSRSegments+f.RSSegments, "segment"), w.ChunksAsText(extra), w.ChunksAsText(budget))
	}
	if may, _ := w.headroom(); may <= 0 {
		f.Reason += "; there is no budget or free space for more MSR"
	}
	return f
}
