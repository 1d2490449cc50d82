package rebuild

import (
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/smart"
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

func TestClearKeepsTheLastAnswerOfADriveThatCannotBeAsked(t *testing.T) {
	onBench(t, "2+1", 4, func(b *bench) {
		b.risks.mu.Lock()
		b.risks.disks[0] = &diskRisk{health: smart.Verdict{Level: smart.High}, answered: true}
		b.risks.mu.Unlock()
		for range 40 {
			b.Array.CountChecksumError(0)
		}
		time.Sleep(2 * countErrorsEvery)
		b.must(ClearErrors(b.Volume, "0"))
		if d := b.Array.Disks()[0]; d.ChecksumErrors > 0 || d.Risk != array.RiskHigh {
			b.Fatalf("%+v", d)
		}
	})
}
