package rebuild

import (
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/smart"
)

func TestWhenADriveIsAskedForItsRecoveryLimit(t *testing.T) {
	ago := func(d time.Duration) time.Time { return time.Now().Add(-d) }
	warned := []driveLimit{{"/dev/sdb", smart.LimitOff}}
	idle, busy := array.DiskStatus{}, array.DiskStatus{Reads: 1}
	for name, c := range map[string]struct {
		last recoveryAnswer
		disk array.DiskStatus
		want bool
	}{
		"never asked":       {recoveryAnswer{}, idle, true},
		"reconnected":       {recoveryAnswer{askedAt: ago(0)}, array.DiskStatus{Since: time.Now()}, true},
		"idle for a day":    {recoveryAnswer{askedAt: ago(24 * time.Hour), drives: warned}, idle, false},
		"still asleep":      {recoveryAnswer{askedAt: ago(time.Hour), asleep: true}, idle, false},
		"woken by its work": {recoveryAnswer{askedAt: ago(0), asleep: true}, busy, true},
		"asked lately":      {recoveryAnswer{askedAt: ago(10 * time.Minute)}, busy, false},
		"warned of":         {recoveryAnswer{askedAt: ago(10 * time.Minute), drives: warned}, busy, true},
		"asked long ago":    {recoveryAnswer{askedAt: ago(2 * time.Hour)}, busy, true},
	} {
		if got := c.last.due(c.disk); got != c.want {
			t.Errorf("%s: due is %v", name, got)
		}
	}
}
