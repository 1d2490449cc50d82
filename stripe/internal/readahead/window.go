package readahead

import "github.com/ecfs/ecfs/stripe/internal/segment"

// The window grows this much faster than the bytes read.
const windowGrowth = 8

// A depth is a window's share for each hard disk of a segment.
const (
	// startDepth keeps a disk at work while others seek for the checksums and then for
	// their data. No byte is served, and the window does not move, until they have.
	startDepth = 4 << 20
	// busyDepth keeps a disk at work while another is a few seeks behind.
	busyDepth = 6 << 20
)

// Memory is slow when first touched, and the reader would starve the disks while it waited.
// So past busyDepth, a lone stream's window grows by one byte for every so many that it reads.
const (
	// A degraded stream loads the disks unevenly, so a longer window gains it most.
	degradedPace = 2
	// One more segment lets the checksums be read in passing.
	segmentPace = 3
	// Beyond that there is little to gain.
	idlePace = 16
)

// window is how far ahead to read for f, which is now in seg. Seg is nil in a hole.
func (ra *Prefetcher) window(f *fileStream, seg *segment.Segment, rotational bool) int64 {
	var streams int64
	for i := range ra.files {
		if other := &ra.files[i]; other == f || other.advised > 0 && other.lastUsed+64 > ra.clock {
			streams++
		}
	}
	// The streams that were read lately share the memory equally.
	share := ra.memory.AheadWindow(rotational) / streams
	if !rotational || seg == nil {
		return min(f.run*windowGrowth, share)
	}
	return min(ra.hardDiskWindow(f.run, seg, streams == 1), share)
}

// hardDiskWindow is what a stream has earned by reading run bytes in order.
func (ra *Prefetcher) hardDiskWindow(run int64, seg *segment.Segment, alone bool) int64 {
	p := seg.Profile
	disks, degraded := int64(p.Columns), len(seg.Unusable(ra.array)) > 0
	window := run * windowGrowth
	if run >= longStream {
		window = max(window, disks*startDepth)
	}
	// With more disks than columns the next segments lie on other disks, and a larger
	// window puts those to work.
	if alone && ra.array.Serving() <= p.Columns && readsEvenly(p) {
		more := run / idlePace
		if degraded {
			more = run / degradedPace
		} else if disks*busyDepth+p.SegmentBytes <= ra.memory.AheadWindow(true) {
			more = max(more, min(run/segmentPace, p.SegmentBytes))
		}
		window = min(window, disks*busyDepth+more)
	}
	// A stripe's cells are spread over a band with lanes, and the parity that a degraded
	// stream needs ends any other band. The heads pass over the rest, which comes free.
	if p.Geometry.Laned() || degraded && p.Geometry.Mixed() && run >= longStream {
		window += int64(p.Geometry.Band()) * p.StripeBytes
	}
	return window
}

// readsEvenly reports whether a few stripes are enough to keep all of a segment's disks
// reading without a seek. Otherwise that takes several bands.
func readsEvenly(p *segment.Profile) bool { return p.Geometry.Mixed() && !p.Geometry.Laned() }
