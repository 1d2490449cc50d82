package stripe

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/ecfs/ecfs/internal/feature"
	"github.com/ecfs/ecfs/internal/summary"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// copySegment records copies of the first segment, with no data, until there are so many.
func (b *bench) copySegment(total int) {
	const firstChunk = 2000 // above those of the metadata
	r := b.segments()[0].view.Record(true)
	used := binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, 1), 1)
	for id := keys.SegmentID(2); id <= keys.SegmentID(total); id++ {
		for i := range r.Slots {
			r.Slots[i].Chunk.Index = firstChunk + uint32(id)
		}
		b.update(func(tx *metadata.Tx) {
			var key keys.Buffer
			segment.PutRecord(tx, b.array, id, r)
			tx.Put(key.Segment(metadata.TableUsage, id), used)
		})
	}
}

func TestAnArrayThatGrowsLargeBuildsItsSummaryAcrossACrash(t *testing.T) {
	const large = 32_768
	onBench(t, shape{code: "mirror:2", disks: 2, cell: 16 << 10, size: 9 << 30}, 1, func(b *bench) {
		b.stored(1000)
		b.copySegment(large - 1)
		b.reopen(false)
		if b.must(b.meta.Checkpoint()); b.array.Features() != 0 {
			t.Fatalf("a smaller array lists %v", b.array.Features().Names())
		}
		b.write(2, 0, 1000)
		b.must(b.meta.Commit())
		b.punch(1, 0, 1000) // behind the reach
		b.write(3, 0, 600_000)
		b.must(b.meta.Commit())
		b.update(func(tx *metadata.Tx) {
			if reach, _ := summary.Reach(tx); reach < 2 || reach >= large || !b.array.Features().Has(feature.SegmentSummary) {
				t.Errorf("the summary reaches %d, under the features %v", reach, b.array.Features().Names())
			}
		})
		b.crash()
		b.open(false)
		for range large / keys.RecordsPerStep {
			b.must(b.meta.Commit())
		}
		if !b.hasSummary() {
			t.Fatal("the summary is not complete")
		}
		b.update(func(tx *metadata.Tx) {
			b.catalog.Summary.Audit(tx, func(fault error) bool { t.Error(fault); return false })
		})
		b.reopen(true)
		told := b.mountedView()
		b.walkInstead()
		if walked := b.mountedView(); !slices.Equal(told.Free, walked.Free) || told.Space != walked.Space {
			t.Errorf("the summary gives %+v, and a walk %+v", told, walked)
		}
		b.checkAll()
	})
}
