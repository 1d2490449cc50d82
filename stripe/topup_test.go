package stripe

import (
	"cmp"
	"context"
	"slices"
	"testing"

	"github.com/ecfs/ecfs/stripe/internal/upkeep"
)

func TestInterruptedCleaningKeepsTheReserve(t *testing.T) {
	for name, interrupt := range map[string]func(*bench){
		"crash":   func(b *bench) { b.crash(); b.open(false) },
		"unmount": func(b *bench) { b.reopen(false) },
		"job":     func(b *bench) { b.must(b.SealOpen()) },
	} {
		t.Run(name, func(t *testing.T) {
			onBench(t, shape{code: "rs:4+2", disks: 6, cell: 4 << 10, size: 6 << 20}, 1, func(b *bench) {
				const size = 32 << 10
				next := b.fillUp(1, size)
				for ino := uint64(1); ino < next; ino += 8 {
					b.remove(ino)
				}
				b.reopen(false)
				free := b.array.Fit(6)
				for round := range 4 {
					b.cleanPartly(name == "crash")
					interrupt(b)
					b.must(b.reclaimer.CollectFreed())
					if now := b.array.Fit(6); now < free {
						t.Fatalf("%d sets are free after %d interruptions, of %d", now, round+1, free)
					}
				}
				b.cleanOnDemand(1000)
				if added := b.fillUp(next, size) - next; added < next/16 {
					t.Errorf("%d files fitted in the place of %d", added, next/8)
				}
				b.requireWhole()
			})
		})
	}
}

// cleanPartly moves a quarter of the fullest segment that has garbage, and commits. With
// inFlight, the commit also holds the rest, written and not yet mapped.
func (b *bench) cleanPartly(inFlight bool) {
	victims := slices.DeleteFunc(b.segments(), func(seg Segment) bool { return !seg.Sealed || seg.Live == seg.Bytes })
	victim := slices.MaxFunc(victims, func(a, b Segment) int { return cmp.Compare(a.Live, b.Live) })
	b.must(b.upkeep.SealDurably(context.Background(), victim.view.ID))
	m := upkeep.Relocator{Runner: b.upkeep, ID: victim.view.ID}
	g, moves, spans, err := m.Read()
	b.must(err)
	defer g.Release()
	first := max(1, len(moves)/4)
	for i := range moves {
		if i < first || inFlight {
			b.must(m.Write(g.Seg, &moves[i], spans[i]))
		}
	}
	b.must(m.Remap(moves[:first]))
	b.must(b.meta.Commit())
}
