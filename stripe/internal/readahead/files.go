package readahead

import (
	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/chunkpin"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A fileStream follows one file that is being read in order.
type fileStream struct {
	ino      uint64
	next     int64 // where the last read ended
	run      int64 // bytes read in order so far
	reads    int
	advised  int64       // the file has been read ahead up to here
	last     *Batch      // the latest to be advised
	tables   tableTiming // for the segment of last
	lastUsed uint64
}

const (
	// The kernel splits its own readahead into requests of at least kernelRead, up
	// to kernelWindow in all, and sends them at once. They may overtake each other,
	// so one that lands within reorderReach of the last still counts as sequential.
	kernelRead   = 128 << 10
	kernelWindow = 4 << 20
	reorderReach = 8 << 20
	// extentsAhead bounds the work of one look ahead.
	extentsAhead = 1024
)

// followFile adds a read to its file's stream, or starts one. It returns the stream
// if that has earned readahead.
func (ra *Prefetcher) followFile(ino uint64, r byterange.Range, direct bool) *fileStream {
	size := r.To - r.From
	oldest := &ra.files[0]
	for i := range ra.files {
		f := &ra.files[i]
		distance := max(r.From-f.next, f.next-r.From)
		reordered := !direct && size >= kernelRead && distance <= reorderReach
		if f.ino == ino && (distance == 0 || reordered) {
			f.next, f.run, f.reads, f.lastUsed = max(f.next, r.To), f.run+size, f.reads+1, ra.clock
			if f.run < 2*kernelRead || direct && f.reads < 3 {
				return nil
			}
			return f
		}
		if f.worth() < oldest.worth() {
			oldest = f
		}
	}
	*oldest = fileStream{ino: ino, next: r.To, run: size, reads: 1, lastUsed: ra.clock}
	// A large read at the start of a file gets readahead at once. If it were served
	// alone, the batch that follows would send every hard disk back over the same
	// place. Any request of the kernel's first window may be the first to arrive.
	atStart := r.From == 0 || r.From < kernelWindow && ra.array.Rotational()
	if !direct && size >= 4*kernelRead && atStart {
		return oldest
	}
	return nil
}

// worth ranks streams for replacement. One that has had readahead counts as more
// recent than it is, so that a burst of random reads does not push it out.
func (f *fileStream) worth() uint64 {
	if f.advised > 0 {
		return f.lastUsed + 1024
	}
	return f.lastUsed
}

// awaitsBand reports whether the batch at start is the first of a band with lanes, and
// should wait until the window, which ends at the file offset to, covers all of that
// band. Each part of such a band costs a hard disk a pass over the whole.
func (f *fileStream) awaitsBand(p *segment.Profile, e extent.Extent, start, to int64) bool {
	band := int64(p.Geometry.Band()) * p.StripeBytes
	if !p.Geometry.Laned() || start%band >= batchBytes(p) || start < e.Stored().From || to-f.next < band {
		return false
	}
	end := min(start-start%band+band, e.Stored().To)
	return e.FileOffsetAt(end) > to
}

// aheadInFile makes batches for the part of the stream's window that has none yet.
// A batch is read whole, so it is made only if the file owns over a quarter of it.
func (ra *Prefetcher) aheadInFile(tx *metadata.Tx, pin *chunkpin.Pin, f *fileStream, r byterange.Range, current *segment.Segment) (started []*Batch) {
	rotational := ra.array.Rotational()
	window := ra.window(f, current, rotational)
	from, to := max(f.advised, r.From), f.next+window
	if rotational && f.advised == 0 && f.reads == 1 {
		// This read may have overtaken those for the start of the file. Cover them too.
		from = 0
	}
	if to-from < min(window/2, 4<<20) {
		// Wait until the window has moved far enough to be worth a look.
		return nil
	}
	owned := map[batchKey]int64{} // bytes of the file in each batch
	seen := 0
	extent.List(tx, f.ino, from, func(e extent.Extent) bool {
		if seen++; seen > extentsAhead {
			to = min(to, e.FileOffset)
		}
		if e.FileOffset >= to {
			return false
		}
		seg := ra.catalog.Lookup(tx, e.Segment)
		if seg == nil {
			return true
		}
		size, whole, ahead := batchBytes(seg.Profile), e.Stored(), e.Clip(from, to).Stored()
		for index := ahead.From / size; index*size < ahead.To; index++ {
			start := index * size
			if start < ahead.From && whole.From < ahead.From && from == f.advised {
				// The last look ahead ended inside this batch and this extent, and has judged it.
				continue
			}
			if rotational && f.awaitsBand(seg.Profile, e, start, to) {
				to = max(from, e.FileOffsetAt(start))
				return false
			}
			key := batchKey{seg, index}
			before := owned[key]
			owned[key] += min(whole.To, start+size) - max(whole.From, start)
			enough := min(size, seg.Written()-start) / 4
			if rotational && whole.From < start {
				// The extent runs on from the batch before. Its end is read now, however
				// short, since a hard disk would otherwise have to seek back for it.
				enough = 0
			}
			if justEnough := before <= enough && owned[key] > enough; !justEnough {
				continue
			}
			order := submitOrder{pin: pin}
			if rotational {
				if f.last == nil || f.last.key.seg != seg {
					f.tables = f.timeTables(tx, seg.Profile, e.FileOffsetAt(max(start, whole.From)), window)
				}
				order.after, order.tables = f.last, f.tables
			}
			var fits bool
			if started, fits = ra.add(started, key, order); !fits {
				to = max(from, e.FileOffsetAt(start))
				return false
			}
			if len(started) > 0 {
				f.last = started[len(started)-1]
			}
		}
		return true
	})
	f.advised = to
	return started
}
