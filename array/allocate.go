package array

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/placement"
)

// Want describes a set of chunks, each on a different disk.
type Want struct {
	Count       int
	Min         int      // fewer are acceptable, down to this; 0 is Count
	Avoid       []DiskID // not these
	Beside      []DiskID // already in the set: avoided, and counted in their domains
	Only        []DiskID // if not empty, only these
	AllowAbsent bool     // use disks that are out of service, last
	Keep        int64    // refuse unless Fit(KeepWidth) is still this much afterwards
	KeepWidth   int
	Tolerance   int  // the most disks in one failure domain, where possible; 0 is any
	ByRisk      bool // order the chunks riskiest first
}

func (d *disk) free() int64 { return d.chunks.Load() - d.space.used }

// Claim marks a chunk as used. Free space is kept in memory alone, so each
// owner claims its chunks at mount. A chunk of a removed disk is ignored.
func (a *Array) Claim(c Chunk) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	switch d := a.disk(c.Disk); {
	case int(c.Disk) >= len(*a.table.Load()):
		return invalidf("the array has no disk %d", c.Disk)
	case d == nil:
		return nil
	case int64(c.Index) >= d.chunks.Load():
		return invalidf("disk %d has no chunk %d", c.Disk, c.Index)
	case !d.space.take(c.Index):
		return invalidf("chunk %d of disk %d is claimed twice", c.Index, c.Disk)
	}
	return nil
}

// ForgetClaims frees every chunk, so that their owners can be opened again.
func (a *Array) ForgetClaims() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, d := range a.members() {
		d.space = freeMap{}
	}
}

// Release frees chunks. Those of a removed disk are ignored.
func (a *Array) Release(cs ...Chunk) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, c := range cs {
		if d := a.disk(c.Disk); d != nil && !d.space.give(c.Index) {
			a.log.Error("a free chunk was released", "disk", c.Disk, "chunk", c.Index)
		}
	}
}

// Allocate returns the lowest free chunk of each of the disks with most free
// space, never using one that is Leaving. It fails with ErrNoSpace.
func (a *Array) Allocate(w Want) ([]Chunk, error) {
	if a.readOnly {
		return nil, ErrReadOnly
	}
	if w.Count < 0 || w.Min < 0 {
		return nil, invalidf("%d chunks, and at least %d", w.Count, w.Min)
	}
	var full []DiskID
	for {
		chunks, err := a.choose(w, full)
		if err != nil && len(full) > 0 {
			err = fmt.Errorf("%w: the filesystems that hold disks %v are full", ErrNoSpace, full)
		}
		if err != nil {
			return nil, err
		}
		refused := a.reserve(chunks, w.Keep)
		if len(refused) == 0 {
			return chunks, nil
		}
		a.Release(chunks...)
		full = append(full, refused...)
	}
}

func (a *Array) choose(w Want, full []DiskID) ([]Chunk, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	choice := placement.Choice{Count: w.Count, Tolerance: w.Tolerance, ByRisk: w.ByRisk}
	var candidates []placement.Candidate
	for _, d := range a.members() {
		switch absent := d.state != Online; {
		case slices.Contains(w.Beside, d.id):
			choice.Beside = append(choice.Beside, d.settings.domain)
		case d.settings.leaving, absent && !w.AllowAbsent, slices.Contains(w.Avoid, d.id), slices.Contains(full, d.id):
		case len(w.Only) == 0 || slices.Contains(w.Only, d.id):
			candidates = append(candidates, placement.Candidate{
				ID: int(d.id), Free: d.free(), Domain: d.settings.domain, Risk: int(d.settings.risk), Absent: absent,
			})
		}
	}
	chosen := placement.ChooseDisks(candidates, choice, a.random)
	if least := min(cmp.Or(w.Min, w.Count), w.Count); len(chosen) < least {
		return nil, fmt.Errorf("%w: %d disks with free space are needed, and %d have any", ErrNoSpace, least, len(chosen))
	}
	chunks := make([]Chunk, len(chosen))
	for i, c := range chosen {
		chunks[i] = Chunk{DiskID(c.ID), a.disk(DiskID(c.ID)).space.takeLowest()}
	}
	if w.Keep > 0 && a.fit(w.KeepWidth) < w.Keep {
		for _, c := range chunks {
			a.disk(c.Disk).space.give(c.Index)
		}
		return nil, fmt.Errorf("%w: only the reserve is left", ErrNoSpace)
	}
	return chunks, nil
}

// Fit returns how many more sets of width chunks can be allocated. Absent
// disks count only if there are too few others.
func (a *Array) Fit(width int) int64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.fit(width)
}

func (a *Array) fit(width int) int64 {
	online, absent := make([]int64, 0, MaxDisks), make([]int64, 0, MaxDisks)
	for _, d := range *a.table.Load() {
		switch {
		case d == nil || d.settings.leaving:
		case d.state == Online:
			online = append(online, d.free())
		default:
			absent = append(absent, d.free())
		}
	}
	if len(online) < width {
		online = append(online, absent...)
	}
	return placement.Fit(online, width)
}
