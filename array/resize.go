package array

import (
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/array/internal/label"
)

const shrunkCause = "it has shrunk into the space for its data"

// chunksEnd returns the least size of a device that holds all of a disk's chunks.
func (a *Array) chunksEnd(d *disk) int64 { return label.Margin + d.chunks.Load()*a.chunkSize }

// requireChunks lets a device that has shrunk into its chunks be read for what
// it still holds, but not written.
func (a *Array) requireChunks(d *disk, found labelled) error {
	if size := found.dev.Info().Size; size < a.chunksEnd(d) && !a.readOnly {
		return a.shrunkError(d, found.path, size)
	}
	return nil
}

func (a *Array) shrunkError(d *disk, path string, size int64) error {
	return &DiskError{path, ErrTooSmall, fmt.Sprintf("has shrunk to %d bytes, and the space for its data reaches to byte %d", size, a.chunksEnd(d)),
		"restore its size, or replace it; mount -o ro and extract still read what is left"}
}

// shrinkWarnings needs a.mu, and a disk that is online.
func (a *Array) shrinkWarnings(d *disk) []string {
	switch size := d.serving().gauge.size.Load(); {
	case size < a.chunksEnd(d):
		return []string{a.shrunkError(d, d.info.Path, size).Error()}
	case !label.TailFits(d.size, size):
		return []string{fmt.Sprintf("disk %q has shrunk from %d to %d bytes; its data fits, but only two of its four labels do", d.info.Path, d.size, size)}
	}
	return nil
}

// growth returns the bytes of chunks that a disk's device has room for, and that it lacks.
func (a *Array) growth(d *disk) int64 {
	q := d.serving()
	if q == nil {
		return 0
	}
	return max(label.Chunks(min(q.gauge.size.Load(), label.MaxDiskSize), a.chunkSize)-d.chunks.Load(), 0) * a.chunkSize
}

// Grow takes up the room of an online disk that has become larger, and returns
// the bytes of chunks that this adds. With a size, it first extends an image or
// a directory. After a power cut the disk has either its old size or its new one.
func (a *Array) Grow(id DiskID, size int64) (added int64, err error) {
	if a.readOnly {
		return 0, ErrReadOnly
	}
	d := a.disk(id)
	if d == nil {
		return 0, unknownDiskError(id)
	}
	q := d.serving()
	if q == nil {
		return 0, &DiskError{a.lastInfo(d).Path, ErrDiskGone, "is not in service", "bring it back with ecfs disk online first"}
	}
	// A host that hangs must not hold up the labels, so this comes before the turn.
	outcome := gatherUnless(a.closing, 1, patchLimit, func(int) *error { return new(q.enlarge(size)) }, nil)[0]
	if outcome == nil {
		return 0, silentError(q.info.Path, patchLimit)
	} else if *outcome != nil {
		return 0, *outcome
	}
	err = a.withMember(id, func(*disk) (err error) {
		added, err = a.grow(q)
		return err
	})
	return added, err
}

// enlarge measures the device, and extends it to size unless that is 0.
func (q *queue) enlarge(size int64) error {
	err := q.measure()
	dev, canExtend := q.dev.(extensible)
	switch present := q.gauge.size.Load(); {
	case err != nil, size == 0, size == present:
	case !canExtend:
		return &DiskError{q.info.Path, ErrInvalid, "is a block device, whose size ecfs cannot set", "enlarge it first, and leave out --size"}
	case size < present:
		return &DiskError{q.info.Path, ErrInvalid, fmt.Sprintf("already has %d bytes, and cannot be made smaller", present), "give a larger --size"}
	case size > label.MaxDiskSize:
		return &DiskError{q.info.Path, ErrInvalid, "cannot be larger than 64 PiB", "give a smaller --size"}
	default:
		if err = dev.extend(label.Usable(size + BlockSize - 1)); err == nil {
			err = q.measure()
		}
	}
	if err != nil {
		return &DiskError{q.info.Path, err, "cannot be grown: " + err.Error(), ""}
	}
	return nil
}

// grow needs a.turn.
func (a *Array) grow(q *queue) (added int64, err error) {
	d, size := q.disk, min(q.gauge.size.Load(), label.MaxDiskSize)
	if size < a.chunksEnd(d) {
		return 0, a.shrunkError(d, q.info.Path, size)
	}
	if err := a.askGuard(); err != nil {
		return 0, err
	}
	if size != q.info.Size {
		q.mu.Lock()
		q.info.Size, d.resized = size, true
		q.mu.Unlock()
	}
	if holds := inspectMargins(q.read, q.info, d.uuid, d.size, q.array.Name()).holds; holds != "" {
		return 0, &DiskError{q.info.Path, ErrOccupied, "now holds " + holds + ", which growing would destroy", ""}
	}
	chunks := label.Chunks(size, a.chunkSize)
	if added = (chunks - d.chunks.Load()) * a.chunkSize; added <= 0 {
		return 0, a.republish() // The mark still follows the device's end.
	}
	// The new margin may hold anything. Zeroing it also proves, before any label
	// changes, that it can be written.
	oldEnd, margin := label.Usable(d.size), label.Usable(size)-label.Margin
	d.markCheck = markCheck{}
	if err := q.zero(max(margin, oldEnd), label.Usable(size)); err != nil {
		return 0, &DiskError{q.info.Path, err, "cannot be written at its new end: " + err.Error(), ""}
	}
	if err := a.recordSize(d, size); err != nil {
		return 0, err
	}
	// Left there, the old labels would outlive an erasure of the disk.
	if err := q.zero(oldEnd-label.Margin, min(oldEnd, margin)); err != nil {
		a.log.Warn("a grown disk keeps its old labels", "path", q.info.Path, "error", err)
	}
	// Only now, so that no commit names a chunk that the labels do not know.
	a.mu.Lock()
	defer a.mu.Unlock()
	d.chunks.Store(chunks)
	a.changes.Add(1)
	if d.serving() != q {
		return 0, &DiskError{q.info.Path, ErrDiskGone, "left service while it was grown", "see ecfs status"}
	}
	return added, nil
}

// Shrink records the size of an online disk that has lost some of its end, so
// that it has a whole margin again. That may take its last chunks. If they are
// in use, or more than spare, it does nothing, and the disk serves as it is.
// Like Allocate, it needs every chunk in use to have been claimed.
func (a *Array) Shrink(id DiskID, spare int64) error {
	return a.withMember(id, func(d *disk) error {
		q := d.serving()
		if q == nil || label.Usable(q.info.Size) >= label.Usable(d.size) || !a.dropChunks(d, label.Chunks(q.info.Size, a.chunkSize), spare) {
			return nil
		}
		return a.recordSize(d, q.info.Size)
	})
}

// dropChunks leaves a disk only its first kept chunks, and reports whether it could.
func (a *Array) dropChunks(d *disk, kept, spare int64) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	had := d.chunks.Load()
	if kept == 0 || kept > had || had-kept > max(spare, 0) {
		return false
	}
	for index := kept; index < had; index++ {
		if d.space.has(uint32(index)) {
			return false
		}
	}
	d.chunks.Store(kept)
	return true
}

// recordSize publishes a disk's new size. It needs a.turn.
func (a *Array) recordSize(d *disk, size int64) error {
	// The old tail is about to be lost, so the head must first know all that it does.
	if err := a.republish(); err != nil {
		return err
	}
	a.mu.Lock()
	d.size, d.resized = size, true
	a.changes.Add(1)
	a.mu.Unlock()
	return a.republish()
}

// moveLabels is a round for a disk whose tail has moved. The head leads to the
// tail, so the tail is written first. Then come the copies at the head, one at a
// time and the worse first: one is always intact, whatever became of the old tail.
func (q *queue) moveLabels(blocks *Buffer) error {
	d := q.disk
	found, head := label.Read(d.pending.skipping(q.read), q.info.Size), label.Head.Slots(d.size)
	if first, second := found[0].Label, found[1].Label; first != nil && (second == nil || label.Compare(second, first) < 0) {
		slices.Reverse(head[:])
	}
	steps := [][]int64{head[:1], head[1:]}
	if label.TailFits(d.size, q.info.Size) {
		tail := label.Tail.Slots(d.size)
		// With no label at the head, the new tail might overwrite the only ones.
		if found[0].Label == nil && found[1].Label == nil {
			if err := q.writeEach(head[:], int64(len(blocks.Bytes())), blocks); err != nil {
				return err
			}
		}
		if err := q.writePatch(patch{tail[:], make([]byte, label.SlotSize)}); err != nil {
			return err
		}
		steps = slices.Insert(steps, 0, tail[:])
	}
	for _, offsets := range steps {
		if err := q.writeEach(offsets, int64(len(blocks.Bytes())), blocks); err != nil {
			return err
		}
	}
	d.resized, d.expendable = false, label.Tail
	return nil
}

// zero durably clears a range of a margin, which may be empty.
func (q *queue) zero(from, to int64) error {
	if from >= to {
		return nil
	}
	return q.writePatch(patch{[]int64{from}, make([]byte, to-from)})
}
