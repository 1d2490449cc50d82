package stripe

import (
	"testing"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

func TestASegmentIsListedBeforeTheNextIsDecoded(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		b.write(1, 0, 500_000)
		b.must(b.SealOpen())
		b.write(2, 0, 1000)
		b.must(b.SealOpen())
		var live []int64
		b.must(b.Segments(0, func(seg Segment) bool {
			if live = append(live, seg.Live); len(live) == 1 {
				b.punch(2, 0, 400)
			}
			return true
		}))
		if len(live) != 2 || live[1] != 600 {
			t.Fatalf("the live bytes %v were counted ahead of the caller", live)
		}
	})
}

func TestOwnersAndLiveStripesOfACrowdedSegment(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		const files = 2*keys.RecordsPerStep + 10
		for ino := range uint64(files) {
			b.write(ino+1, 0, 50)
		}
		b.must(b.SealOpen())
		// These cover the third stripe, and little else.
		const from, to = 2600, 4000
		for ino := uint64(from); ino < to; ino++ {
			b.remove(ino)
		}
		seg, owners := b.segments()[0], 0
		b.must(b.Owners(seg.ID, nil, func(uint64) bool { owners++; return true }))
		var live []int
		b.must(b.meta.View(func(tx *metadata.Tx) error { live = catalog.LiveStripes(tx, seg.view); return nil }))
		if owners != files-(to-from) || len(live) != seg.Stripes-1 || live[2] != 3 {
			t.Fatalf("%d owners, and the stripes %v of %d live", owners, live, seg.Stripes)
		}
	})
}
