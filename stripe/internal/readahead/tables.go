package readahead

import (
	"math"
	"slices"
	"sync"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/stripe/internal/gather"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// fetchTables has a segment's checksums ready by the time its data is. If they
// are to come first, their reads have been sent when it returns.
func (ra *Prefetcher) fetchTables(seg *segment.Segment, t submitOrder) {
	if seg.Writer.Load() != nil || !seg.TablesAsked.CompareAndSwap(false, true) {
		return
	}
	opts := gather.Options{Class: array.Ahead, Pin: t.pin, Cost: ra.TableCosts(seg), Heal: true}
	sent := make(chan struct{})
	noteSent := sync.OnceFunc(func() { close(sent) })
	if t.tablesFirst {
		opts.TablesSent = func(copies []gather.TableCopy) {
			ra.TableSeeks.Count(seg, copies)
			noteSent()
		}
	}
	ra.engine.LoadTablesLater(seg, opts, noteSent)
	if t.tablesFirst {
		<-sent
	}
}

// TableCosts prices each slot as a source of checksum tables. A stream goes as fast
// as its busiest disk, so disks that have had to seek, for tables or for the
// metadata's commits, cost more.
func (ra *Prefetcher) TableCosts(seg *segment.Segment) []uint8 {
	cost := ra.TableSeeks.Excess(seg)
	for slot := range cost {
		if ra.meta.Holds(seg.ChunkOf(slot).Disk) {
			cost[slot] += 2 // there and back
		}
	}
	return cost
}

// tableSeeks counts the seeks that each disk has made to give checksums before
// data, since readahead last had no batch.
type tableSeeks struct {
	mu    sync.Mutex // guards seeks
	seeks map[array.DiskID]int
}

// Count notes a seek of each holder. Its copies are next to each other in chosen.
func (d *tableSeeks) Count(seg *segment.Segment, chosen []gather.TableCopy) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.seeks == nil {
		d.seeks = map[array.DiskID]int{}
	}
	for i, h := range chosen {
		if i == 0 || h.Holder != chosen[i-1].Holder {
			d.seeks[seg.ChunkOf(h.Holder).Disk]++
		}
	}
}

func (d *tableSeeks) forget() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.seeks = nil
}

// Excess returns how many more seeks each slot's disk has made than the idlest.
func (d *tableSeeks) Excess(seg *segment.Segment) []uint8 {
	d.mu.Lock()
	defer d.mu.Unlock()
	seeks := make([]int, len(seg.Slots))
	for slot := range seeks {
		seeks[slot] = d.seeks[seg.ChunkOf(slot).Disk]
	}
	least, excess := slices.Min(seeks), make([]uint8, len(seeks))
	for slot, n := range seeks {
		excess[slot] = uint8(min(n-least, math.MaxInt8))
	}
	return excess
}
