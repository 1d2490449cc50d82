package stripe

import "github.com/ecfs/ecfs/metadata"

// A fileStream follows one file that is being read in order.
type fileStream struct {
	ino      uint64
	next     int64 // where the last read ended
	run      int64 // bytes read in order so far
	reads    int
	advised  int64  // the file has been read ahead up to here
	last     *batch // the latest to be advised
	lastUsed uint64
}

// A neighbourStream follows small files that are read as they were written.
type neighbourStream struct {
	seg      SegmentID
	next     int64
	ino      uint64
	files    int
	run      int64
	advised  batchIndex
	lastUsed uint64
}

type batchIndex struct {
	seg   SegmentID
	index int64
}

const (
	// The kernel sends its own readahead as several requests at once, which may
	// overtake each other.
	reorderReach = 8 << 20
	kernelRead   = 128 << 10
	kernelWindow = 4 << 20
	// The window grows this much faster than the bytes read.
	windowGrowth = 8
	// This keeps the hard disks of one segment busy. Fresh memory is slow to touch,
	// so a lone stream takes more only at a fraction of the bytes read.
	busyWindow = 80 << 20
	busyGrowth = 16
	// Files count as neighbours within this distance in a segment.
	neighbourReach = 2 << 20
	// extentsAhead bounds the work of one look ahead.
	extentsAhead = 1024
)

// advise notes a read, and returns the batches to start because of it.
func (ra *readahead) advise(tx *metadata.Tx, stay *era, ino uint64, r Range, parts []part, direct bool) []*batch {
	ra.clock++
	var started []*batch
	if stream := ra.followFile(ino, r, direct); stream != nil {
		started = ra.aheadInFile(tx, stay, stream, r, parts[0].seg)
	}
	if !direct {
		for i := range parts {
			if parts[i].seg != nil {
				return ra.aheadInSegment(tx, stay, ino, &parts[i], started)
			}
		}
	}
	return started
}

// followFile returns the file's stream, if it has earned readahead.
func (ra *readahead) followFile(ino uint64, r Range, direct bool) *fileStream {
	size := r.To - r.From
	oldest := &ra.files[0]
	for i := range ra.files {
		f := &ra.files[i]
		distance := max(r.From-f.next, f.next-r.From)
		if f.ino == ino && (distance == 0 || !direct && size >= kernelRead && distance <= reorderReach) {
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
	// Read apart from its batch, this would make every hard disk seek back.
	if !direct && size >= 4*kernelRead && (r.From == 0 || r.From < kernelWindow && ra.store.array.Rotational()) {
		return oldest
	}
	return nil
}

// worth lets a proven stream outlast a burst of random reads.
func (f *fileStream) worth() uint64 {
	if f.advised > 0 {
		return f.lastUsed + 1024
	}
	return f.lastUsed
}

// nextTurn orders a batch of seg. Checksums that follow their data cost a hard
// disk no seek, but the window must then hold a second segment for it to go on with.
func (f *fileStream) nextTurn(stay *era, seg *segment, window int64, rotational bool) turn {
	if !rotational {
		return turn{stay: stay}
	}
	return turn{stay: stay, after: f.last, tablesLead: f.last == nil || window < 2*seg.profile.segmentBytes}
}

// window is how far ahead to read for f, which is now in seg.
func (ra *readahead) window(f *fileStream, seg *segment, rotational bool) int64 {
	var streams int64
	for i := range ra.files {
		if other := &ra.files[i]; other == f || other.advised > 0 && other.lastUsed+64 > ra.clock {
			streams++
		}
	}
	window := min(f.run*windowGrowth, ra.store.memory.aheadWindow(rotational)/streams)
	if rotational && streams == 1 && seg != nil && ra.store.array.Serving() <= seg.profile.columns {
		return min(window, busyWindow+f.run/busyGrowth)
	}
	return window
}

// aheadInFile reads the batches that the file's next bytes mostly fill.
func (ra *readahead) aheadInFile(tx *metadata.Tx, stay *era, f *fileStream, r Range, current *segment) (started []*batch) {
	s, rotational := ra.store, ra.store.array.Rotational()
	window := ra.window(f, current, rotational)
	from, to := max(f.advised, r.From), f.next+window
	if rotational && f.advised == 0 && f.reads == 1 {
		// The reads before this one are on their way.
		from = 0
	}
	if to-from < min(window/2, 4<<20) {
		return nil
	}
	wanted := map[batchKey]int64{}
	seen := 0
	s.Extents(tx, f.ino, from, func(e Extent) bool {
		if seen++; seen > extentsAhead {
			to = min(to, e.FileOffset)
		}
		if e.FileOffset >= to {
			return false
		}
		seg := s.segment(tx, e.Segment)
		if seg == nil {
			return true
		}
		size, ahead := seg.profile.batchBytes(), e.clip(from, to).stored()
		for index := ahead.From / size; index*size < ahead.To; index++ {
			if index*size < ahead.From && e.Offset < ahead.From && from == f.advised {
				// The last look ahead ended in this batch.
				continue
			}
			key := batchKey{seg, index}
			before := wanted[key]
			wanted[key] += min(e.stored().To, (index+1)*size) - max(e.Offset, index*size)
			enough := min(size, seg.written()-index*size) / 4
			if rotational && e.Offset < index*size {
				// The head is there now, and would have to come back.
				enough = 0
			}
			if before > enough || wanted[key] <= enough {
				continue
			}
			var fits bool
			if started, fits = ra.add(started, key, f.nextTurn(stay, seg, window, rotational)); !fits {
				to = max(from, e.FileOffset+index*size-e.Offset)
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

// aheadInSegment reads on through a segment whose files are being read in turn.
func (ra *readahead) aheadInSegment(tx *metadata.Tx, stay *era, ino uint64, first *part, started []*batch) []*batch {
	n := ra.followNeighbours(ino, first)
	if n.files < 3 {
		return started
	}
	s, seg := ra.store, first.seg
	window := min(n.run*4, s.memory.aheadWindow(s.array.Rotational())/4)
	for at, left := first.From, window; seg != nil && left >= 0; {
		size := seg.profile.batchBytes()
		here := batchIndex{seg.id, at / size}
		if here.seg > n.advised.seg || here.seg == n.advised.seg && here.index > n.advised.index {
			var fits bool
			if started, fits = ra.add(started, batchKey{seg, here.index}, turn{stay: stay}); !fits {
				break
			}
			n.advised = here
		}
		left -= size - at%size
		if at = (here.index + 1) * size; at >= seg.written() && left >= 0 {
			seg, at = s.segment(tx, seg.id+1), 0
		}
	}
	return started
}

func (ra *readahead) followNeighbours(ino uint64, first *part) *neighbourStream {
	oldest := &ra.neighbours[0]
	for i := range ra.neighbours {
		n := &ra.neighbours[i]
		reach := int64(neighbourReach)
		if n.ino == ino {
			reach = reorderReach
		}
		if n.seg == first.seg.id && max(first.From-n.next, n.next-first.From) <= reach || n.files > 0 && n.seg+1 == first.seg.id && first.From <= reach {
			if n.ino != ino {
				n.files++
			}
			n.seg, n.next, n.ino, n.run, n.lastUsed = first.seg.id, first.To, ino, n.run+first.To-first.From, ra.clock
			return n
		}
		if n.lastUsed < oldest.lastUsed {
			oldest = n
		}
	}
	*oldest = neighbourStream{seg: first.seg.id, next: first.To, ino: ino, files: 1, run: first.To - first.From, lastUsed: ra.clock}
	return oldest
}
