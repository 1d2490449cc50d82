// Package simdisk provides disks in memory that fail as real ones do. They
// wait only on timers and condition variables, so they run under
// testing/synctest.
package simdisk

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/ecfs/ecfs/array"
)

// Shelf is a set of disks on one power supply. It is their array.Bus too.
type Shelf struct {
	mu      sync.Mutex
	changed sync.Cond // a hang has ended
	random  *rand.Rand
	disks   []*Disk
	off     bool
	cutIn   int
	writes  int

	railFree time.Time // when the disks that start one at a time have all started
}

// NewShelf returns count blank disks of size bytes, named /sim/0 and so on.
// The seed decides what faults do.
func NewShelf(seed uint64, count int, size int64) *Shelf {
	s := &Shelf{random: rand.New(rand.NewPCG(seed, 0))}
	s.changed.L = &s.mu
	for range count {
		s.Add(size)
	}
	return s
}

// Add puts one more blank disk on the shelf.
func (s *Shelf) Add(size int64) *Disk {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.add(size)
}

func (s *Shelf) add(size int64) *Disk {
	d := &Disk{
		shelf: s, index: len(s.disks), path: fmt.Sprintf("/sim/%d", len(s.disks)), size: size,
		blocks: make(map[int64]*block), unflushed: make(map[int64][]*block), bad: make(map[int64]bool),
	}
	s.disks = append(s.disks, d)
	return d
}

// Disk returns disk i.
func (s *Shelf) Disk(i int) *Disk { return s.Disks()[i] }

// Disks returns all the disks, in the order they were added.
func (s *Shelf) Disks() []*Disk {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.disks)
}

// Devices opens every disk but those numbered. It takes no locks, so a test
// may abandon an array as a crash would.
func (s *Shelf) Devices(without ...int) []array.Device {
	var devs []array.Device
	for i, d := range s.Disks() {
		if !slices.Contains(without, i) {
			devs = append(devs, d.Device())
		}
	}
	return devs
}

// CutPowerAfter makes the power fail once n more writes have reached the
// caches of the disks. The last of them reports an error. Zero cancels.
func (s *Shelf) CutPowerAfter(n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cutIn = n
}

// CutPower makes the power fail now. Each unflushed sector is kept or lost by
// chance, and every device that is open fails for good.
func (s *Shelf) CutPower() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cutPower()
}

func (s *Shelf) cutPower() {
	s.off, s.cutIn = true, 0
	for _, d := range s.disks {
		d.loseCache()
		d.boot++
		d.hung, d.silentUntil = false, time.Time{}
	}
	s.railFree = time.Time{}
	s.changed.Broadcast()
}

// RestorePower turns the power on again, and cancels a cut that is still to
// come. Devices must be opened anew.
func (s *Shelf) RestorePower() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.off, s.cutIn = false, 0
}

// Powered reports whether the power is on.
func (s *Shelf) Powered() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.off
}

// Writes returns how many writes the disks have ever taken.
func (s *Shelf) Writes() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.writes
}

// Counters sums the counters of all disks.
func (s *Shelf) Counters() Counters {
	var sum Counters
	for _, d := range s.Disks() {
		c := d.Counters()
		sum = Counters{
			sum.Reads + c.Reads, sum.Writes + c.Writes, sum.Flushes + c.Flushes,
			sum.ReadBytes + c.ReadBytes, sum.WrittenBytes + c.WrittenBytes, sum.Seeks + c.Seeks,
		}
	}
	return sum
}

// ReadTime sums the time that hard disks' heads have spent on reads since ResetCounters.
func (s *Shelf) ReadTime() (sum time.Duration) {
	for _, d := range s.Disks() {
		d.locked(func() { sum += d.readTime })
	}
	return sum
}

// ResetCounters zeroes the counters of all disks.
func (s *Shelf) ResetCounters() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, d := range s.disks {
		d.counters, d.readTime = Counters{}, 0
	}
}

// Clone returns a powered shelf with the same contents, caches and bad
// sectors, and no other fault. It copies no data until one side writes.
func (s *Shelf) Clone(seed uint64) *Shelf {
	s.mu.Lock()
	defer s.mu.Unlock()
	clone := NewShelf(seed, 0, 0)
	for _, d := range s.disks {
		d.copyTo(clone.add(d.size))
	}
	return clone
}

// Open opens the disk at a path.
func (s *Shelf) Open(path string, _ bool) (array.Device, error) { return s.Peek(path) }

// Peek opens the disk at a path.
func (s *Shelf) Peek(path string) (array.Device, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, d := range s.disks {
		if d.path == path && !d.pulled && !s.off {
			return d.open(), nil
		}
	}
	return nil, &array.DiskError{Path: path, Kind: array.ErrNotFound, Cause: "does not exist"}
}

// List returns the disks that are plugged in.
func (s *Shelf) List() []array.Listing {
	s.mu.Lock()
	defer s.mu.Unlock()
	var listings []array.Listing
	for _, d := range s.disks {
		if !d.pulled && !s.off {
			listings = append(listings, array.Listing{Path: d.path, Medium: fmt.Sprint(d.index, d.boot)})
		}
	}
	return listings
}
