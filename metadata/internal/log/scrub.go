package log

import (
	"context"
	"slices"
	"sync"

	"github.com/ecfs/ecfs/array"
)

const scrubBlocks = 256

// A Report is what a scrub found, in blocks.
type Report struct {
	ReadBytes, WrittenBytes int64
	Bad                     map[array.DiskID]int64
	Repaired                int64
	Lost                    int64 // bad on every online copy
}

// Scrub verifies every online copy of every live block, and with repair
// rewrites bad ones from good ones.
func (l *Log) Scrub(ctx context.Context, repair bool) (Report, error) {
	var report Report
	for _, s := range l.snapshot().spans() {
		for at, more := s.start, true; more; at += scrubBlocks {
			if err := ctx.Err(); err != nil {
				return report, err
			}
			more = l.scrubStep(s.nonce, at, repair, &report)
		}
	}
	return report, nil
}

// scrubStep pins one set for one read only, as a checkpoint may be waiting
// to give space back. It reports whether the span goes on.
func (l *Log) scrubStep(nonce uint64, from uint32, repair bool, report *Report) bool {
	spans := l.pin(nonce).spans()
	defer l.unpin(nonce)
	i := slices.IndexFunc(spans, func(s span) bool { return s.nonce == nonce })
	if i < 0 {
		return false
	}
	s, end := spans[i], spans[i].end
	l.mu.Lock()
	if l.unsettled && i == len(spans)-1 {
		end = l.unsettledAt // a power cut may have kept the last record from some copies
	}
	l.mu.Unlock()
	lost, to := report.Lost, min(from+scrubBlocks, end)
	if from = max(from, s.start); from < to {
		l.compareCopies(s, from, to, array.Background, repair, report)
	}
	if report.Lost > lost {
		l.markUnreadable(nonce)
	}
	return to < end
}

func (l *Log) compareCopies(s span, from, to uint32, class array.Class, repair bool, report *Report) {
	chunks := l.onlineCopies(s)
	copies := make([]*window, len(chunks))
	var reads sync.WaitGroup
	for i, c := range chunks {
		copies[i] = newWindow(s.nonce, from, to)
		reads.Go(func() { l.readAround(copies[i], c, class, from, to, true) })
	}
	reads.Wait()
	best := newWindow(s.nonce, from, to)
	for _, w := range copies {
		best.merge(w.data, from)
		report.ReadBytes += int64(len(w.data))
	}
	// Pending ranges are read only for the blocks that no other copy has.
	for i, c := range chunks {
		for at := from; at < to; at++ {
			if !best.good[at-from] && !copies[i].seen[at-from] {
				l.readAround(copies[i], c, class, at, at+1, false)
				best.merge(blockAt(copies[i].data, at-from), at)
			}
		}
	}
	for _, good := range best.good {
		if !good {
			report.Lost++
		}
	}
	for i, c := range chunks {
		if !l.array.Online(c.Disk) {
			continue
		}
		var mendable []uint32
		for at, good := range copies[i].good {
			if good {
				continue
			}
			if report.Bad == nil {
				report.Bad = map[array.DiskID]int64{}
			}
			report.Bad[c.Disk]++
			if class == array.Background && copies[i].seen[at] {
				l.array.CountChecksumError(c.Disk)
			}
			if best.good[at] {
				mendable = append(mendable, uint32(at))
			}
		}
		if repair && len(mendable) > 0 && l.mend(c, best, mendable, class) {
			report.Repaired += int64(len(mendable))
			report.WrittenBytes += int64(len(mendable)) * blockBytes
		}
	}
}

// mend rewrites the given blocks of a window on one copy, and no good ones.
func (l *Log) mend(c array.Chunk, best *window, blocks []uint32, class array.Class) bool {
	buffer := array.NewBuffer(len(best.data))
	defer buffer.Release()
	copy(buffer.Bytes(), best.data)
	var writes []*array.Request
	for len(blocks) > 0 {
		first, run := blocks[0], 1
		for run < len(blocks) && blocks[run] == first+uint32(run) {
			run++
		}
		writes = append(writes, request(array.Write, class, c, best.from+first, buffer, buffer.Bytes()[int(first)*blockBytes:][:run*blockBytes]))
		blocks = blocks[run:]
	}
	errs := append(l.array.Do(writes...), l.array.Do(&array.Request{Op: array.Flush, Class: class, Chunk: c})...)
	return !slices.ContainsFunc(errs, func(err error) bool { return err != nil })
}
