package fusion

import (
	"math"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestThresholdSpansSeekBoundToTransferBound(t *testing.T) {
	for _, c := range []struct {
		column int64
		want   float64
	}{{4096, 1}, {1 << 40, 13.0 / 9}} {
		if got := Model(6, 3, c.column, HardDisk).Threshold(); math.Abs(got-c.want) > 0.001 {
			t.Errorf("columns of %d bytes: η is %.3f, want %.3f", c.column, got, c.want)
		}
	}
}

func TestSegmentFollowsItsHistory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const column = 16 << 20
		s := Segment{ID: 7, DataBytes: 6 * column, ColumnBytes: column, Costs: Model(6, 3, column, SolidState)}
		var p Policy
		settle := func(when string, want bool) {
			t.Helper()
			if slices.Contains(p.TakeDue(), s.ID) {
				s.MSR, _ = p.Judge(s)
			}
			if s.MSR != want {
				t.Fatalf("%s: MSR is %v", when, s.MSR)
			}
		}
		p.Wrote(s.ID, s.DataBytes)
		p.Recovered(s.ID, 3*column)
		settle("one write, three recoveries", false)
		p.Recovered(s.ID, column)
		settle("a fourth recovery repays the conversion", true)
		p.Wrote(s.ID, 4*s.DataBytes)
		settle("five writes are within the gap", true)
		p.Wrote(s.ID, s.DataBytes)
		settle("six writes dominate", false)
		p.Recovered(s.ID, column)
		settle("one more recovery is within the gap", false)
		p.Recovered(s.ID, 9*column)
		settle("many recoveries", true)
		time.Sleep(Lifetime - time.Hour)
		settle("nearly aged out", true)
		time.Sleep(time.Hour)
		settle("aged out", false)

		s.MSR = true
		p.Forget(s.ID)
		p.Adopt(s)
		settle("found at mount", true)
	})
}

func TestQueuesAreBounded(t *testing.T) {
	var p Policy
	for id := range uint64(queueLength + 10) {
		p.Recovered(id, 1)
	}
	if p.recoveries.order.Len() != queueLength || p.recoveries.bytes(9) != 0 || p.recoveries.bytes(10) != 1 {
		t.Errorf("%d entries", p.recoveries.order.Len())
	}
}
