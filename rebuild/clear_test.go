package rebuild

import (
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/members"
)

func TestClearResetsErrorsAndTheirRiskDurably(t *testing.T) {
	onBench(t, "2+1", 4, func(b *bench) {
		expect := func(id int, errs uint64, risk array.Risk) {
			b.Helper()
			if d := b.Array.Disks()[id]; members.ErrorCount(d) != errs || d.Risk != risk {
				b.Fatalf("disk %d has %d errors and the risk %s, want %d and %s", id, members.ErrorCount(d), d.Risk, errs, risk)
			}
		}
		for i := range 3 * 40 {
			b.Array.CountChecksumError(array.DiskID(i % 3))
		}
		b.must(b.SetRisk("1", "high"))
		time.Sleep(2 * countErrorsEvery)
		expect(0, 40, array.RiskHigh)
		b.must(ClearErrors(b.Volume, "0"))
		b.must(ClearErrors(b.Volume, "1"))
		b.refused(ClearErrors(b.Volume, "9"), array.ErrNotMember)
		time.Sleep(2 * countErrorsEvery)
		b.crash()
		b.mount()
		expect(0, 0, array.RiskLow)
		expect(1, 0, array.RiskHigh)
		expect(2, 40, array.RiskHigh)
	})
}
