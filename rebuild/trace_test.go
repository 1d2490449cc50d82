package rebuild

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/stripe"
)

const (
	traceFiles, traceSteps = 32, 400
	traceSkew              = 1.5
	// The space that the EC-Fusion paper spends beyond RS.
	traceBudget = 0.091
)

// traceCosts are disk bytes for each byte recovered, written and stored.
type traceCosts struct{ recovery, write, space float64 }

// replay draws writes and chunk failures, each skewed toward its own files.
// A file fills one segment.
func (b *bench) replay() traceCosts {
	size := int(b.stores.Profile(0).SegmentBytes)
	var userBytes, diskWrites, recovered, recoveryReads int64
	write := func(file int) {
		before := b.shelf.Counters().WrittenBytes
		b.write(fmt.Sprint("/f", file), size)
		b.must(b.Stripes.SealOpen())
		userBytes, diskWrites = userBytes+int64(size), diskWrites+b.shelf.Counters().WrittenBytes-before
	}
	for file := range traceFiles {
		write(file)
	}
	footprint := float64(traceFiles * 9 * testChunk)
	b.must(b.SetSettings(Settings{FusionBudget: int64(traceBudget * footprint)}))

	random := rand.New(rand.NewPCG(1, 2))
	skewed, written := rand.NewZipf(random, traceSkew, 1, traceFiles-1), random.Perm(traceFiles)
	for range traceSteps {
		file, isWrite, host := int(skewed.Uint64()), random.IntN(5) == 0, random.Float64()
		if isWrite {
			write(written[file])
			continue
		}
		seg := b.segmentOf(fmt.Sprint("/f", file))
		disks := stores.DisksOf(seg)
		failed := disks[int(host*float64(len(disks)))]
		b.must(b.Array.SetOffline(failed))
		before := b.shelf.Counters().ReadBytes
		b.must(b.mover.Evacuate(b.Context(), nil, seg, func(d array.DiskID) bool { return d == failed }, nil))
		recovered, recoveryReads = recovered+b.stores.ChunkBytes(seg), recoveryReads+b.shelf.Counters().ReadBytes-before
		b.must(b.Meta.Commit())
		b.must(b.Array.SetOnline(failed))

		// Conversions count as writes.
		before = b.shelf.Counters().WrittenBytes
		b.switcher.startIfDue()
		b.settle(0)
		diskWrites += b.shelf.Counters().WrittenBytes - before
	}
	b.verify()
	var stored int64
	for _, seg := range b.segments() {
		if seg.Live > 0 {
			stored += int64(len(seg.Slots)) * b.stores.ChunkBytes(seg)
		}
	}
	return traceCosts{float64(recoveryReads) / float64(recovered), float64(diskWrites) / float64(userBytes), float64(stored) / float64(traceFiles*size)}
}

func (b *bench) segmentOf(name string) (seg stripe.Segment) {
	var id stripe.SegmentID
	b.must(b.Meta.View(func(tx *metadata.Tx) error {
		b.Stripes.Extents(tx, b.inodes[name], 0, func(e stripe.Extent) bool { id = e.Segment; return false })
		return nil
	}))
	seg, _ = b.stores.Segment(id)
	return seg
}

func TestSkewedTraceUnderFourCodes(t *testing.T) {
	if testing.Short() {
		t.Skip("a long count of disk bytes")
	}
	costs := map[string]traceCosts{}
	for _, code := range []string{"rs:6+3", "clay:6+3", "lrc:6+2+2", "fusion:6+3"} {
		onBench(t, code, 11, func(b *bench) {
			b.open(Options{})
			costs[code] = b.replay()
		})
		c, rs := costs[code], costs["rs:6+3"]
		t.Logf("%-10s recovery reads %.2f (%+.1f%%), writes %.2f (%+.1f%%), space %.3f (%+.1f%%)", code,
			c.recovery, 100*(c.recovery/rs.recovery-1), c.write, 100*(c.write/rs.write-1), c.space, 100*(c.space/rs.space-1))
	}
	rs, clay, lrc, fusion := costs["rs:6+3"], costs["clay:6+3"], costs["lrc:6+2+2"], costs["fusion:6+3"]
	// In theory: 6, 8/3, 3.6, and 20/9 for the segments in MSR form.
	if rs.recovery > 6*1.1 || clay.recovery > 8.0/3*1.1 || lrc.recovery > 3.6*1.1 {
		t.Errorf("a code reads more than its repair needs: %+v", costs)
	}
	if fusion.recovery > 0.6*rs.recovery || fusion.space > (1+traceBudget)*rs.space {
		t.Errorf("Fusion does not pay: %+v", costs)
	}
}
