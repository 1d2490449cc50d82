package gather

import (
	"slices"

	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/internal/drive"
	"github.com/ecfs/ecfs/internal/headtime"
)

// choose finds the quickest way for hard disks to decode around the slots that are
// not sound. It judges all tasks together, since one pass over each disk serves them.
func (g *Gather) choose() headtime.Choice {
	p := g.Seg.Profile
	unsound := func(h health) bool { return h != sound }
	if !headtime.HasChoice(p.Code) || !slices.ContainsFunc(g.health, unsound) || !g.engine.array.Rotational() {
		return headtime.Choice{}
	}
	seg := headtime.Segment{Code: p.Code, Geometry: p.Geometry, Cost: g.Opts.Cost}
	for slot, h := range g.health {
		if unsound(h) {
			seg.Lost = append(seg.Lost, slot)
		}
	}
	var needs []headtime.Need
	decodes := false
	for _, t := range g.Tasks {
		if !t.finished {
			needs = append(needs, headtime.Need{Stripe: t.Stripe, From: t.from, To: t.to, Request: g.request(t, g.piecesByCell(t))})
			decodes = decodes || slices.ContainsFunc(t.Wanted, func(p *Piece) bool { return unsound(g.health[p.Slot]) })
		}
	}
	if !decodes {
		return headtime.Choice{}
	}
	return seg.Choose(drive.HardDisk, needs)
}

// quickestPlan plans a request as the gather has chosen. A task that has read helpers
// already has met trouble, and may use every cell that is left.
func (g *Gather) quickestPlan(t *Task, request codes.Request) (*codes.Plan, error) {
	code := g.Seg.Profile.Code
	if len(t.helpers) == 0 {
		if plan, err := code.Plan(g.choice.Narrow(t.Stripe, request)); err == nil {
			return plan, nil
		}
	}
	return code.Plan(request)
}
