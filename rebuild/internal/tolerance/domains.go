package tolerance

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/stripe"
)

// DomainsSurvivable returns how many failure domains may be lost, whichever they are.
func DomainsSurvivable(ctx context.Context, st *stores.Stores, disks members.List) (int, error) {
	online := disks.Where(func(d array.DiskStatus) bool { return d.State == array.Online })
	least := domainsWithin(online.Where(func(d array.DiskStatus) bool { return st.Meta.Holds(d.ID) }), st.Meta.Spare())
	stored := false
	err := st.EachSegment(ctx, func(seg stripe.Segment) {
		if seg.Live == 0 {
			return
		}
		var hosts members.List
		for _, id := range stores.DisksOf(seg) {
			d, there := online.Get(id)
			if there && slices.ContainsFunc(stores.SlotsOn(seg, id), func(slot int) bool { return !seg.Slots[slot].Missing }) {
				hosts = append(hosts, d)
			}
		}
		stored, least = true, min(least, domainsWithin(hosts, st.Stripes.Spare(seg)))
	})
	if !stored {
		code := st.Profile(0).Code
		hosts := firstHosts(online, code.Disks(), code.Tolerance())
		least = min(least, domainsWithin(hosts, code.Tolerance()-(code.Disks()-len(hosts))))
	}
	return least, err
}

// domainsWithin returns how many domains may be lost, largest first, before more
// than spare of these disks are. A disk with no domain is one of its own.
func domainsWithin(disks members.List, spare int) (domains int) {
	named := map[string]int{}
	var sizes []int
	for _, d := range disks {
		if d.Domain == "" {
			sizes = append(sizes, 1)
		} else {
			named[d.Domain]++
		}
	}
	sizes = slices.AppendSeq(sizes, maps.Values(named))
	slices.Sort(sizes)
	for _, size := range slices.Backward(sizes) {
		if spare -= size; spare < 0 {
			break
		}
		domains++
	}
	return domains
}

// firstHosts returns disks as a new segment would be given them.
func firstHosts(disks members.List, width, tolerance int) (hosts members.List) {
	candidates := make([]placement.Candidate, len(disks))
	for i, d := range disks {
		candidates[i] = placement.Candidate{ID: i, Free: d.Free, Domain: d.Domain}
	}
	for _, c := range placement.ChooseDisks(candidates, placement.Choice{Count: width, Tolerance: tolerance}, rand.New(rand.NewPCG(0, 0))) {
		hosts = append(hosts, disks[c.ID])
	}
	return hosts
}
