package rebuild

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/stripe"
)

func (r roster) hasDomains() bool {
	return slices.ContainsFunc(r, func(d array.DiskStatus) bool { return d.Domain != "" })
}

// domainsWithin returns how many domains may be lost, largest first, before more
// than spare of these disks are. A disk with no domain is one of its own.
func domainsWithin(disks roster, spare int) (domains int) {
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

// domainsSurvivable returns how many failure domains may be lost, whichever they are.
func (v *Volume) domainsSurvivable(ctx context.Context, disks roster) (int, error) {
	online := disks.where(func(d array.DiskStatus) bool { return d.State == array.Online })
	least := domainsWithin(online.where(func(d array.DiskStatus) bool { return v.Meta.Holds(d.ID) }), v.Meta.Spare())
	stored := false
	err := v.eachSegment(ctx, func(seg stripe.Segment) {
		if seg.Live == 0 {
			return
		}
		var hosts roster
		for _, id := range disksOf(seg) {
			d, there := online.get(id)
			if there && slices.ContainsFunc(slotsOn(seg, id), func(slot int) bool { return !seg.Slots[slot].Missing }) {
				hosts = append(hosts, d)
			}
		}
		stored, least = true, min(least, domainsWithin(hosts, v.Stripes.Spare(seg)))
	})
	if !stored {
		code := v.shape(0).code
		hosts := firstHosts(online, code.Disks(), code.Tolerance())
		least = min(least, domainsWithin(hosts, code.Tolerance()-(code.Disks()-len(hosts))))
	}
	return least, err
}

// firstHosts returns disks as a new segment would be given them.
func firstHosts(disks roster, width, tolerance int) (hosts roster) {
	candidates := make([]placement.Candidate, len(disks))
	for i, d := range disks {
		candidates[i] = placement.Candidate{ID: i, Free: d.Free, Domain: d.Domain}
	}
	for _, c := range placement.ChooseDisks(candidates, placement.Choice{Count: width, Tolerance: tolerance}, rand.New(rand.NewPCG(0, 0))) {
		hosts = append(hosts, disks[c.ID])
	}
	return hosts
}
