package array

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/ecfs/ecfs/array/internal/label"
)

// Anchor returns the pointer that was last published.
func (a *Array) Anchor() []byte {
	a.mu.Lock()
	defer a.mu.Unlock()
	return bytes.Clone(a.anchor)
}

// LabelsCurrent reports whether the labels record every change that Changes has counted.
func (a *Array) LabelsCurrent() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.recorded != nil && *a.recorded == a.Changes()
}

// SetGuard sets a function that is asked before labels are written, and again
// whenever a disk fails meanwhile. Its error stops the writing, so that an
// array that cannot go on records no disk as lost. It must not change labels.
func (a *Array) SetGuard(guard func() error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.guard = guard
}

// Publish makes anchor durable in a new generation of labels on every online
// disk, and goes on without those that fail. After an error or a power cut,
// either the old anchor or the new one is found.
//
// A writable mount must publish before it writes anything else: until then, a
// disk that is absent may hold a half-published anchor that would still win.
func (a *Array) Publish(anchor []byte) error {
	if len(anchor) > MaxAnchor {
		return invalidf("an anchor has at most %d bytes, not %d", MaxAnchor, len(anchor))
	}
	return a.inTurn(func() error { return a.publish(bytes.Clone(anchor)) })
}

// inTurn runs a change to the labels when no other is running.
func (a *Array) inTurn(change func() error) error {
	if a.readOnly {
		return ErrReadOnly
	}
	return a.exclusively(change)
}

func (a *Array) exclusively(work func() error) error {
	select {
	case a.turn <- struct{}{}:
		defer func() { <-a.turn }()
	case <-a.closing:
	}
	if a.isClosed() {
		return ErrClosed
	}
	return work()
}

func (a *Array) isClosed() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.closed
}

// republish records a change of membership. A new array has no labels to
// change until its first Publish.
func (a *Array) republish() error {
	if !a.labelled || a.readOnly {
		return nil
	}
	return a.publish(a.Anchor())
}

func (a *Array) askGuard() error {
	a.mu.Lock()
	guard, closed := a.guard, a.closed
	a.mu.Unlock()
	if closed {
		return ErrClosed
	}
	if guard == nil {
		return nil
	}
	return guard()
}

func (a *Array) publish(anchor []byte) error {
	for {
		changes := a.Changes()
		if err := a.requireAllNewDisks(); err != nil {
			return err
		}
		if err := a.askGuard(); err != nil {
			return err
		}
		// A generation counts only if every disk that it calls online has it.
		// Otherwise a disk that was dropped would vouch for what came after.
		err := a.writeGeneration(anchor, changes)
		if err == nil {
			a.renewMarks()
		}
		if !errors.Is(err, errInterrupted) {
			return err
		}
	}
}

var errInterrupted = errors.New("a disk left service")

// writeGeneration makes one attempt, provided that the disks are as they were
// when Changes returned changes.
func (a *Array) writeGeneration(anchor []byte, changes uint64) error {
	a.saved = savedState{}
	l, queues := a.nextLabel(anchor)
	if a.Changes() != changes {
		return errInterrupted
	}
	if len(queues) == 0 {
		return fmt.Errorf("no disk is left to take the labels: %w", ErrDiskGone)
	}
	if err := a.writeRound(queues, (*queue).prepare); err != nil {
		return err
	}
	// Each round overwrites the older end of a disk, so that a torn write never
	// costs it the newest that it knows.
	for _, confirmed := range []label.Generation{a.confirmed, l.Generation} {
		l.Confirmed = confirmed
		if err := a.writeRound(queues, func(q *queue) error { return q.writeLabel(*l) }); err != nil {
			// Some disks may have the confirmation, and the next label must outrank it.
			a.confirmed = confirmed
			return err
		}
	}
	a.confirmed, a.labelled = l.Generation, true
	for _, q := range queues {
		q.disk.trail = label.Trail{Confirmed: l.Generation}
	}
	a.saved = savedState{valid: true, changes: changes, errors: errorTotal(l)}
	a.mu.Lock()
	a.anchor, a.recorded = anchor, &changes
	a.mu.Unlock()
	return nil
}

// writeRound runs write for all disks in parallel.
func (a *Array) writeRound(queues []*queue, write func(*queue) error) error {
	var outcome error
	for i, err := range inParallel(len(queues), func(i int) error { return write(queues[i]) }) {
		if errors.Is(err, ErrNoSpace) && !a.labelled {
			return err
		}
		if err != nil {
			a.fail(queues[i], fmt.Errorf("its label cannot be written: %w", err))
			outcome = errInterrupted
		}
	}
	return outcome
}

// nextLabel describes the array in a new generation, to be attempted on the
// disks that it returns.
func (a *Array) nextLabel(anchor []byte) (*label.Label, []*queue) {
	a.generation = a.generation.Next()
	a.mu.Lock()
	defer a.mu.Unlock()
	l := &label.Label{
		Array: a.uuid, Name: a.name, ChunkSize: a.chunkSize, Anchor: anchor, NextID: uint16(len(*a.table.Load())),
		Generation: a.generation, Confirmed: a.confirmed, Written: time.Now().Unix(), Former: a.former,
		Features: a.features | a.enabling,
	}
	var queues []*queue
	for _, d := range a.members() {
		if q := d.serving(); q != nil {
			queues = append(queues, q)
			d.trail = d.trail.Merge(label.Trail{Attempts: []label.Generation{a.generation}})
		}
		l.Members = append(l.Members, d.row())
	}
	if a.joining != nil {
		l.Members, l.NextID = append(l.Members, a.joining.row()), l.NextID+1
	}
	return l, queues
}

func (d *disk) row() label.Member {
	m := label.Member{
		ID: uint16(d.id), UUID: d.uuid, Size: d.size, Since: d.since.Unix(), Trail: d.trail,
		Risk: uint8(d.settings.risk), Domain: d.settings.domain, Errors: d.counters.errors(),
	}
	if len(d.info.Path) <= label.MaxPath {
		m.Path = d.info.Path
	}
	for flag, set := range map[label.Flags]bool{
		label.Offline: d.state == Offline, label.Absent: d.state != Online, label.Leaving: d.settings.leaving,
		label.RiskPinned: d.settings.riskPinned, label.BlockDevice: d.info.Kind == BlockDevice,
	} {
		if set {
			m.Flags |= flag
		}
	}
	return m
}

// prepare makes it safe to overwrite the expendable end of a disk.
func (q *queue) prepare() error {
	if d := q.disk; d.maybeCached {
		if err := <-q.start(Flush, 0, 0, nil); err != nil {
			return err
		}
		d.maybeCached = false
	}
	return q.erase()
}

// writeLabel durably replaces the older pair of copies.
func (q *queue) writeLabel(l label.Label) error {
	d := q.disk
	l.Disk = d.uuid
	blocks := l.Blocks()
	buffer := NewBuffer(len(blocks))
	defer buffer.Release()
	copy(buffer.Bytes(), blocks)
	if d.resized {
		return q.moveLabels(buffer)
	}
	if err := q.writeEach(d.expendable.Places(d.size, q.info.Size), int64(len(blocks)), buffer); err != nil {
		return err
	}
	d.expendable = d.expendable.Other()
	return nil
}

// writeEach makes the same bytes durable at several offsets.
func (q *queue) writeEach(offsets []int64, length int64, data *Buffer) error {
	var answers []<-chan error
	for _, off := range offsets {
		answers = append(answers, q.start(Write, off, length, data))
	}
	var err error
	for _, answer := range answers {
		err = cmp.Or(<-answer, err)
	}
	if err != nil {
		return err
	}
	return <-q.start(Flush, 0, 0, nil)
}

// erasure is what must be zeroed on a disk before it gets a label.
type erasure uint8

const (
	eraseNothing erasure = iota
	eraseLabels
	eraseMargins // where other software keeps its signatures, too
)

func (q *queue) erase() error {
	d := q.disk
	if d.erase == eraseNothing {
		return nil
	}
	length, offsets := int64(label.SlotSize), append(label.Head.Places(d.size, q.info.Size), label.Tail.Places(d.size, q.info.Size)...)
	if d.erase == eraseMargins {
		length, offsets = label.Margin, []int64{0, label.Usable(d.size) - label.Margin}
	}
	zeros := NewBuffer(int(length))
	defer zeros.Release()
	clear(zeros.Bytes())
	if err := q.writeEach(offsets, length, zeros); err != nil {
		return err
	}
	d.erase = eraseNothing
	return nil
}

// savedState tells whether the labels lack anything but error counts.
type savedState struct {
	valid   bool
	changes uint64
	errors  uint64
}

func errorTotal(l *label.Label) (total uint64) {
	for _, m := range l.Members {
		total += m.Errors.Read + m.Errors.Write + m.Errors.Checksum
	}
	return total
}

// saveErrorCounts publishes counts that have grown. It makes one attempt, and
// only if no disk has changed state, so it needs no guard.
func (a *Array) saveErrorCounts() {
	select {
	case a.turn <- struct{}{}:
	default:
		return
	}
	var total uint64
	stalled := false
	for _, d := range a.members() {
		counts := d.counters.errors()
		total += counts.Read + counts.Write + counts.Checksum
		stalled = stalled || a.Stalled(d.id)
	}
	saved := a.saved
	if !saved.valid || saved.changes != a.Changes() || saved.errors == total || stalled {
		<-a.turn
		return
	}
	gather(1, closeWait, func(int) error {
		defer func() { <-a.turn }()
		err := a.writeGeneration(a.Anchor(), saved.changes)
		if err != nil {
			a.log.Warn("error counts not saved", "error", err)
		}
		return err
	}, nil)
}
