package array

import (
	"slices"
	"time"
)

const reserveWait = 2 * time.Second

// reserve has the hosts of images and directories set aside blocks for the
// chunks, and for the next spares on the same disks, so that the array's own
// reserve outlasts a full host. It returns the disks whose hosts are full, and
// does not wait out a slow one. It does wait for a discard of any of the chunks.
func (a *Array) reserve(chunks []Chunk, spares int64) (full []DiskID) {
	type reservation struct {
		Chunk
		disk     *disk
		answer   <-chan error
		discards uint64 // the runs that had ended when it was asked
	}
	var asked []reservation
	for _, c := range chunks {
		a.awaitDiscard(c)
		q := a.queueOf(c.Disk)
		if q == nil || q.stalled() {
			continue
		}
		if _, borrows := q.dev.(Reserver); borrows {
			indexes, discards := a.unreserved(q.disk, c.Index, spares)
			for _, index := range indexes {
				c.Index = index
				asked = append(asked, reservation{c, q.disk, q.start(opReserve, a.chunkStart(c), a.chunkSize, nil), discards})
			}
		}
	}
	deadline := time.Now().Add(reserveWait)
	for _, r := range asked {
		select {
		case err := <-r.answer:
			if err == nil {
				a.mu.Lock()
				if r.disk.space.discards.ended == r.discards { // Or else a trim may have undone it.
					r.disk.reserved.take(r.Index)
				}
				a.mu.Unlock()
			} else if hostFull(err) && !slices.Contains(full, r.Disk) {
				full = append(full, r.Disk)
			}
		case <-time.After(max(time.Until(deadline), time.Millisecond)):
		}
	}
	return full
}

// unreserved returns those of a chunk and the next spares that the host is not
// known to back, and how many runs of discards have ended.
func (a *Array) unreserved(d *disk, index uint32, spares int64) (indexes []uint32, discards uint64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	indexes = append([]uint32{index}, d.space.lowestFree(min(spares, d.free()))...)
	return slices.DeleteFunc(indexes, d.reserved.has), d.space.discards.ended
}
