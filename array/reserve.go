package array

import (
	"slices"
	"time"
)

const reserveWait = 2 * time.Second

// reserve has the hosts of images and directories set aside blocks for the
// chunks, and for the next spares on the same disks, so that the array's own
// reserve outlasts a full host. It returns the disks whose hosts are full, and
// does not wait out a slow one.
func (a *Array) reserve(chunks []Chunk, spares int64) (full []DiskID) {
	type reservation struct {
		Chunk
		disk   *disk
		answer <-chan error
	}
	var asked []reservation
	for _, c := range chunks {
		q := a.queueOf(c.Disk)
		if q == nil || q.stalled() {
			continue
		}
		if _, borrows := q.dev.(Reserver); borrows {
			for _, index := range a.unreserved(q.disk, c.Index, spares) {
				c.Index = index
				asked = append(asked, reservation{c, q.disk, q.start(opReserve, a.chunkStart(c), a.chunkSize, nil)})
			}
		}
	}
	deadline := time.Now().Add(reserveWait)
	for _, r := range asked {
		select {
		case err := <-r.answer:
			if err == nil {
				a.mu.Lock()
				r.disk.reserved.take(r.Index)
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
// known to back.
func (a *Array) unreserved(d *disk, index uint32, spares int64) []uint32 {
	a.mu.Lock()
	defer a.mu.Unlock()
	indexes := []uint32{index}
	for range min(spares, d.free()) {
		indexes = append(indexes, d.space.takeLowest())
	}
	for _, spare := range indexes[1:] {
		d.space.give(spare)
	}
	return slices.DeleteFunc(indexes, d.reserved.has)
}
