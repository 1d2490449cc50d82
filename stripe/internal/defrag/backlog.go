package defrag

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/extent"
)

const (
	mostFiles = 1 << 15
	// adviseAbove is the excess that is worth telling of: on hard disks, about
	// half a second of seeking.
	adviseAbove = 64 << 20
)

// creditFor is what users' bytes allow to be rewritten unasked. The cleaner may then
// move a third as much again, which makes twice what users wrote.
func creditFor(written int64) int64 { return written + written/2 }

// A Backlog lists the files that may be scattered, and keeps the credit that pays for
// rewriting them unasked. It changes its records only along with other changes, so
// it never wakes a disk.
type Backlog struct {
	array *array.Array

	mu      sync.Mutex // guards the rest; nothing waits under it
	files   map[uint64]*entry
	unsaved map[uint64]struct{} // files whose record is out of date
	// Every rewrite is charged to the credit that all files share.
	credit, savedCredit int64
}

// An entry is what the backlog knows of one file.
type entry struct {
	standing
	changed     byterange.Range // covers all that may be scattered
	changes     uint64          // counts up, to show that the file was not left alone
	changedAt   time.Time
	breaks      int64 // writes that did not carry on from the bytes before them
	sampled     bool  // excess is up to date
	recorded    bool
	savedCredit int64
}

// NewBacklog returns an empty Backlog.
func NewBacklog(a *array.Array) *Backlog {
	return &Backlog{array: a, files: map[uint64]*entry{}, unsaved: map[uint64]struct{}{}}
}

// Wrote notes a user's write, in the transaction that mapped it and by which the
// file's mapped bytes grew.
func (b *Backlog) Wrote(tx *metadata.Tx, ino uint64, off int64, runs []extent.Run, grew int64) {
	var bytes int64
	for _, run := range runs {
		bytes += run.To - run.From
	}
	// Once a file has a record, it no longer matters how many breaks it has.
	known, _ := b.lookUp(ino)
	broke := !known.recorded && bytes > 0 && (grew < bytes || !carriesOn(tx, ino, off, runs[0]))
	leastBreaks := int64(leastExcess / extentCost)
	if broke && b.array.Rotational() {
		leastBreaks = 2
	}

	b.mu.Lock()
	b.credit += creditFor(bytes)
	save := b.credit-b.savedCredit >= sectionBytes/4
	e := b.files[ino]
	if e == nil && broke {
		e = b.add(ino, byterange.Range{From: off, To: off})
	}
	if e != nil {
		if broke {
			e.breaks++
		}
		e.credit += creditFor(bytes)
		// A crash then loses at most a fifth of the file's credit, which still pays for its bytes.
		if e.recorded && (!e.waiting || e.credit-e.savedCredit > e.savedCredit/4) || !e.recorded && e.breaks >= leastBreaks {
			b.unsaved[ino] = struct{}{}
		}
		e.touch(byterange.Range{From: off, To: off + bytes})
	}
	save = save || len(b.unsaved) > 0
	b.mu.Unlock()
	if save {
		b.Save(tx)
	}
}

// carriesOn reports whether a run that was just mapped starts its file, or lies right
// after the bytes before it but for some padding.
func carriesOn(tx *metadata.Tx, ino uint64, off int64, run extent.Run) bool {
	if off == 0 {
		return true
	}
	before, ok := extent.Floor(tx, ino, off-1)
	gap := run.From - before.Stored().To
	return ok && (before.End() > off || before.Segment == run.Segment && gap >= 0 && gap <= (run.To-run.From)/8)
}

// Unmapped notes that a file has lost bytes, in the transaction that took them.
func (b *Backlog) Unmapped(tx *metadata.Tx, ino uint64) {
	known, listed := b.lookUp(ino)
	if !listed {
		return
	}
	if _, left := extent.Floor(tx, ino, endOfFile-1); left {
		b.amend(ino, func(e *entry) { e.touch(e.changed) })
		return
	}
	b.finish(ino, known)
	b.Save(tx)
}

func (e *entry) touch(r byterange.Range) {
	e.changed = byterange.Range{From: min(e.changed.From, r.From), To: max(e.changed.To, r.To)}
	e.changes, e.changedAt, e.waiting, e.sampled = e.changes+1, time.Now(), true, false
}

func (b *Backlog) noteSlowRead(ino uint64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	e := b.files[ino]
	if e == nil {
		e = b.add(ino, byterange.Range{})
	}
	e.touch(byterange.Range{To: endOfFile})
	e.readSlowly, b.unsaved[ino] = true, struct{}{}
}

// add needs mu. A full backlog forgets the quarter of its files that were written least.
func (b *Backlog) add(ino uint64, changed byterange.Range) *entry {
	if len(b.files) >= mostFiles {
		least := slices.SortedFunc(maps.Keys(b.files), func(x, y uint64) int { return cmp.Compare(b.files[x].credit, b.files[y].credit) })
		for _, forgotten := range least[:mostFiles/4] {
			b.remove(forgotten)
		}
	}
	e := &entry{changed: changed, changedAt: time.Now()}
	// The record of an earlier entry may still await its deletion.
	_, e.recorded = b.unsaved[ino]
	b.files[ino] = e
	return e
}

// remove needs mu, and a file that is listed.
func (b *Backlog) remove(ino uint64) {
	if b.files[ino].recorded {
		b.unsaved[ino] = struct{}{}
	} else {
		delete(b.unsaved, ino)
	}
	delete(b.files, ino)
}

// lookUp returns a copy of a file's entry.
func (b *Backlog) lookUp(ino uint64) (entry, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if e := b.files[ino]; e != nil {
		return *e, true
	}
	return entry{}, false
}

// amend changes a file's entry, if it has one.
func (b *Backlog) amend(ino uint64, change func(*entry)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if e := b.files[ino]; e != nil {
		was := e.standing
		if change(e); e.standing != was && (e.recorded || e.excess > 0) {
			b.unsaved[ino] = struct{}{}
		}
	}
}

func (b *Backlog) foundInOrder(ino uint64) { b.amend(ino, func(e *entry) { e.excess = 0 }) }

// finish forgets a file that is in order, unless it has changed since before.
func (b *Backlog) finish(ino uint64, before entry) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if e := b.files[ino]; e != nil && e.changes == before.changes {
		b.remove(ino)
	}
}

// spend charges a rewrite. A file pays with what was written to it, so that a database
// is not rewritten at the cost of other files. One that was read slowly need not.
func (b *Backlog) spend(ino uint64, before entry, bytes int64) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	e := b.files[ino]
	switch {
	case e == nil || e.changes != before.changes:
		return errInUse
	case b.credit < bytes || e.credit < bytes && !e.readSlowly:
		return errNoCredit
	}
	b.credit, e.credit, b.unsaved[ino] = b.credit-bytes, max(0, e.credit-bytes), struct{}{}
	return nil
}

// spendShared charges the shared credit alone, and reports whether that sufficed.
func (b *Backlog) spendShared(bytes int64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.credit < bytes {
		return false
	}
	b.credit -= bytes
	return true
}

// due lists the chosen files that wait and have been left alone, oldest file first.
func (b *Backlog) due(quiet time.Duration, chosen func(*entry) bool) (files []uint64) {
	b.mu.Lock()
	latest := time.Now().Add(-quiet)
	for ino, e := range b.files {
		if e.waiting && !e.changedAt.After(latest) && chosen(e) {
			files = append(files, ino)
		}
	}
	b.mu.Unlock()
	slices.Sort(files)
	return files
}

// AnyDue reports whether a file waits, and has been left alone for so long.
func (b *Backlog) AnyDue(quiet time.Duration) bool {
	return len(b.due(quiet, func(*entry) bool { return true })) > 0
}

// Neglected counts the files that were found scattered and left so, with those that
// still wait if they are included. It is zero unless they matter.
func (b *Backlog) Neglected(includeWaiting bool) (files int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	var excess int64
	for _, e := range b.files {
		if e.excess > 0 && (includeWaiting || !e.waiting) {
			files, excess = files+1, excess+min(e.excess, adviseAbove)
		}
	}
	if excess < adviseAbove {
		return 0
	}
	return files
}
