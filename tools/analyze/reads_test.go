package analyze

import (
	"math"
	"slices"
	"testing"

	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/placement"
)

func mustProfile(t *testing.T, code, layout string) *placement.Profile {
	t.Helper()
	p, err := placement.NewProfile(code, layout, 0, ChunkBytes)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// extraReads sums the planner's extra reads over every start, lost disk, and length up to 18.
func extraReads(t *testing.T, code, layout string) (total int) {
	s := stripesOf(mustProfile(t, code, layout))
	for start := range s.order {
		for length := 1; length <= 18; length++ {
			for disk := range s.code.Disks() {
				_, extra := s.cost(Range{start, length}, disk)
				total += extra
			}
		}
	}
	return total
}

// The totals come from an exhaustive search written apart; annealed is the best order that a long run found.
func TestExtraReadsOfXORCodes(t *testing.T) {
	for _, test := range []struct {
		code                              string
		standard, vertical, edp, annealed int
	}{
		{"rdp:5", 3887, 5851, 3851, 0},
		{"rdp:7", 12961, 24330, 12904, 12797},
		{"xcode:5", 5053, 4099, 3007, 0},
		{"xcode:7", 23403, 19353, 10372, 10116},
		{"hdp:5", 1798, 1738, 1484, 0},
		{"hdp:7", 9340, 11306, 6052, 5932},
		{"bpcode:5", 724, 724, 722, 0},
		{"bpcode:7", 4102, 3758, 3247, 0},
		{"bpcode:11", 41134, 36180, 25992, 23187},
		{"v2code:5", 999, 999, 894, 0},
		{"v2code:9", 7676, 6409, 5174, 4202},
		{"v2code:13", 31996, 26371, 18074, 0},
		{"tcode:13", 48680, 42191, 33400, 29501},
	} {
		for layout, want := range map[string]int{"standard": test.standard, "vertical": test.vertical, "edp": test.edp} {
			if got := extraReads(t, test.code, layout); got != want {
				t.Errorf("%s %s takes %d extra reads, not %d", test.code, layout, got, want)
			}
		}
		tuned := extraReads(t, test.code, "tuned")
		t.Logf("%s tuned: %d", test.code, tuned)
		if tuned > test.edp || test.annealed > 0 && tuned*100 > test.annealed*102 {
			t.Errorf("%s tuned takes %d extra reads; edp takes %d, and annealed %d", test.code, tuned, test.edp, test.annealed)
		}
	}
}

// The search scores only chains that cross the lost column once; the planner uses the others too.
func TestTunedIsNoWorseForSlopedCodes(t *testing.T) {
	for _, code := range []string{"evenodd:5", "evenodd:7", "star:5", "star:7"} {
		if tuned, edp := extraReads(t, code, "tuned"), extraReads(t, code, "edp"); tuned > edp {
			t.Errorf("%s takes %d extra reads tuned, and %d with edp", code, tuned, edp)
		}
	}
}

// steeredBusiest prices each disk by what the rest of the read takes from it.
func steeredBusiest(t *testing.T, s stripes, read Range, lost int) int {
	load := make([]int, s.code.Columns())
	first, last := s.span(read)
	for stripe := first; stripe <= last; stripe++ {
		for column := range s.wanted(stripe, read).All() {
			load[s.geometry.Slot(stripe, column)]++
		}
	}
	for stripe := first; stripe <= last; stripe++ {
		r := codes.Request{Want: s.wanted(stripe, read), Lost: s.lost(stripe, []int{lost})}
		for column := range load {
			r.Cost = append(r.Cost, uint8(load[s.geometry.Slot(stripe, column)]))
		}
		plan, err := s.code.Plan(r)
		if err != nil {
			t.Fatal(err)
		}
		for _, column := range plan.Read {
			if !r.Want.Has(column) {
				load[s.geometry.Slot(stripe, column)]++
			}
		}
	}
	load[lost] = 0
	return slices.Max(load)
}

// The means are over lengths 1 to 20. With a disk lost, first is the busiest disk's
// load under the lowest-numbered helpers, and best is the optimum across stripes.
func TestBusiestDiskLoads(t *testing.T) {
	for _, test := range []struct {
		code, layout                string
		healthy, first, best, cells float64
	}{
		{"rs:6+3", "standard", 2.2000, 2.3963, 2.2556, 11.7315},
		{"rs:6+3", "rotated", 1.9167, 2.1630, 2.0194, 11.7315},
		{"rs:6+3", "frm", 1.6500, 2.2343, 2.0259, 11.7315},
		{"rs:8+4", "standard", 1.8000, 1.9854, 1.8417, 12.1188},
		{"rs:8+4", "rotated", 1.6250, 1.8562, 1.7042, 12.1188},
		{"rs:8+4", "frm", 1.4000, 1.8313, 1.6750, 12.1188},
		{"rs:10+5", "standard", 1.5000, 1.7200, 1.5467, 12.4800},
		{"rs:10+5", "rotated", 1.4450, 1.6453, 1.4963, 12.4800},
		{"rs:10+5", "frm", 1.2500, 1.5783, 1.4383, 12.4800},
		{"lrc:6+2+2", "standard", 2.2000, 2.2400, 2.2167, 10.7633},
		{"lrc:6+2+2", "rotated", 1.9167, 2.0675, 2.0283, 10.7633},
		{"lrc:6+2+2", "frm", 1.5000, 1.9892, 1.8742, 10.7633},
		{"lrc:8+2+3", "standard", 1.8000, 1.8385, 1.8183, 10.8750},
		{"lrc:8+2+3", "rotated", 1.6250, 1.7673, 1.7327, 10.8750},
		{"lrc:8+2+3", "frm", 1.3500, 1.6899, 1.5683, 10.8750},
		{"lrc:10+2+4", "standard", 1.5000, 1.5500, 1.5250, 10.9812},
		{"lrc:10+2+4", "rotated", 1.4450, 1.5641, 1.5437, 10.9812},
		{"lrc:10+2+4", "frm", 1.2000, 1.4909, 1.4044, 10.9812},
	} {
		p := mustProfile(t, test.code, test.layout)
		s, disks := stripesOf(p), p.Code().Disks()
		var healthy, first, steered, cells float64
		for _, cost := range Analyze(p).Reads {
			healthy, first = healthy+cost.Busiest/20, first+cost.BusiestDegraded/20
			cells += (float64(cost.Cells*(disks-1))/float64(disks) + cost.Extra) / 20
			for i := range len(s.order) * disks {
				steered += float64(steeredBusiest(t, s, Range{i / disks, cost.Cells}, i%disks)) / float64(20*len(s.order)*disks)
			}
		}
		t.Logf("%s %s: %.3f healthy, %.3f degraded, %.3f steered", test.code, test.layout, healthy, first, steered)
		if math.Abs(healthy-test.healthy) > 1e-4 || math.Abs(cells-test.cells) > 1e-4 || first > test.first+1e-4 {
			t.Errorf("got %.4f, %.4f and %.4f cells for %+v", healthy, first, cells, test)
		}
		if steered < test.best-1e-4 || steered > test.best*1.02 {
			t.Errorf("got %.4f when steered for %+v", steered, test)
		}
	}
}
