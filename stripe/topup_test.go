package stripe

import (
	"cmp"
	"context"
	"slices"
	"testing"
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
					b.must(b.collectFreed())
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
	b.must(b.settle(context.Background(), victim.ID))
	m := mover{store: b.Store, id: victim.ID}
	g, moves, spans, err := m.read()
	b.must(err)
	defer g.release()
	first := max(1, len(moves)/4)
	for i := range moves {
		if i < first || inFlight {
			b.must(m.write(g.seg, &moves[i], spans[i]))
		}
	}
	b.must(m.remap(moves[:first]))
	b.must(b.meta.Commit())
}
