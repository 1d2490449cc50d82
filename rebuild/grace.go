package rebuild

import (
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/members"
)

// The gracePeriod is the wait for a lost disk before it is rebuilt into free space.
type gracePeriod struct {
	settings *settingsStore
	override time.Duration // from the mount's options; 0 leaves it to the settings
	opened   time.Time
}

// length returns the wait before an automatic rebuild; negative is for ever.
func (g *gracePeriod) length() time.Duration {
	if g.override != 0 {
		return g.override
	}
	return time.Duration(max(-1, min(g.settings.current().GraceSeconds, int64(longestGrace/time.Second)))) * time.Second
}

// awaitedFor returns how long this mount has gone without a lost disk. Earlier
// time does not count, since disks are often late at boot. A missing disk's date
// is never used: it comes from a label, and either clock may have been wrong.
func (g *gracePeriod) awaitedFor(d array.DiskStatus) time.Duration {
	if d.State == array.Failed {
		return min(time.Since(d.Since), time.Since(g.opened))
	}
	return time.Since(g.opened)
}

// overdue returns the lost disks whose grace period has passed.
func (g *gracePeriod) overdue(disks members.List) members.List {
	grace := g.length()
	return disks.Lost().Where(func(d array.DiskStatus) bool { return grace >= 0 && g.awaitedFor(d) >= grace })
}
