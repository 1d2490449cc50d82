package rebuild

import (
	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/damage"
	"github.com/ecfs/ecfs/stripe"
)

// observer passes what the array and the stripe store report on to the parts.
// They call it in the path of reads and writes, so nothing here may wait.
type observer struct {
	usage    *usageMeter
	switcher *switcher
	damage   *damage.Registry
	events   *eventLog
	keeper   *keeper
}

func newObserver(v *Volume) observer {
	return observer{usage: v.usage, switcher: v.switcher, damage: v.damage, events: v.events, keeper: v.keeper}
}

func (o observer) Wrote(id stripe.SegmentID, bytes int64) {
	o.usage.written.Add(bytes)
	o.switcher.wrote(id, bytes)
}

func (o observer) Recovered(id stripe.SegmentID, bytes int64) { o.switcher.recovered(id, bytes) }

func (o observer) Damaged(stripe.SegmentID) {
	o.damage.NoteChange()
	o.keeper.wake()
}

func (o observer) diskChanged(e array.Event) {
	o.events.diskChanged(e)
	o.keeper.wake()
}
