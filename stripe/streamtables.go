package stripe

import (
	"math"
	"slices"
	"sync"

	"github.com/ecfs/ecfs/array"
)

// fetchTables has a segment's checksums ready by the time its data is. If they
// are to lead, their reads have been sent when it returns.
func (s *Store) fetchTables(seg *segment, t turn) {
	if seg.filling.Load() != nil || !seg.tablesAsked.CompareAndSwap(false, true) {
		return
	}
	how := manner{class: array.Ahead, stay: t.stay, cost: s.tableCosts(seg), heal: !s.readOnly}
	sent := make(chan struct{})
	noteSent := sync.OnceFunc(func() { close(sent) })
	if t.tablesLead {
		how.leading = noteSent
	}
	s.eras.extend(t.stay)
	s.background.Go(func() {
		defer s.eras.leave(t.stay)
		defer noteSent()
		s.loadTables(seg, seg.everySlot(), how)
	})
	if t.tablesLead {
		<-sent
	}
}

// tableCosts spares the disks that have had to seek most, for checksums or for
// commits, since a stream goes as fast as its busiest disk.
func (s *Store) tableCosts(seg *segment) []uint8 {
	cost := s.ahead.detours.excess(seg)
	for slot := range cost {
		if s.meta.Holds(seg.chunkOf(slot).Disk) {
			cost[slot] += 2 // there and back
		}
	}
	return cost
}

// detours counts the seeks that each disk has made to give checksums before
// data, since readahead last rested.
type detours struct {
	mu    sync.Mutex
	seeks map[array.DiskID]int
}

// count notes a seek of each holder. Its copies are next to each other in chosen.
func (d *detours) count(seg *segment, chosen []holding) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.seeks == nil {
		d.seeks = map[array.DiskID]int{}
	}
	for i, h := range chosen {
		if i == 0 || h.holder != chosen[i-1].holder {
			d.seeks[seg.chunkOf(h.holder).Disk]++
		}
	}
}

func (d *detours) forget() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.seeks = nil
}

// excess returns how many more seeks each slot's disk has made than the idlest.
func (d *detours) excess(seg *segment) []uint8 {
	d.mu.Lock()
	defer d.mu.Unlock()
	seeks := make([]int, len(seg.slots))
	for slot := range seeks {
		seeks[slot] = d.seeks[seg.chunkOf(slot).Disk]
	}
	least, excess := slices.Min(seeks), make([]uint8, len(seeks))
	for slot, n := range seeks {
		excess[slot] = uint8(min(n-least, math.MaxInt8))
	}
	return excess
}
