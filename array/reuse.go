package array

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/ecfs/ecfs/array/internal/label"
	"github.com/ecfs/ecfs/array/internal/mark"
	"github.com/ecfs/ecfs/array/internal/signature"
)

// ErrReused is the refusal of a member that has been given a filesystem, a
// partition table or the like. Its labels survive most of those.
var ErrReused = fmt.Errorf("%w since it was a member", ErrOccupied)

// reuse is where an absent member was last seen, and what it held then.
type reuse struct {
	path, holds string
	slow        bool // it answered for its labels, and not for its margins
}

func (r reuse) refusal() error {
	return &DiskError{r.path, ErrReused, fmt.Sprintf("was a member, but now holds %s, so it is left alone", r.holds),
		"to destroy that and keep what remains of the array's data, run ecfs disk take-back --force on it"}
}

// readMargins inspects a labelled device that has no queue. It fails once a read
// has taken longer than limit, since what is unread may be another's.
func readMargins(cancel <-chan struct{}, dev Device, l *label.Label, limit time.Duration) (margins, error) {
	var silent error
	m := inspectMargins(func(off int64, n int) ([]byte, error) {
		if silent != nil {
			return nil, silent
		}
		type answer struct {
			data []byte
			err  error
		}
		got := gatherUnless(cancel, 1, limit, func(int) *answer {
			data, err := readDevice(dev, off, n)
			return &answer{data, err}
		}, nil)[0]
		if got == nil {
			silent = silentError(dev.Info().Path, limit)
			return nil, silent
		}
		return got.data, got.err
	}, dev.Info(), l.Disk, l.Self().Size, l.Name)
	if silent != nil {
		return margins{silent: true}, silent
	}
	return m, nil
}

// requireUnused reads the disk's margins, and fails if other software has taken it.
func (found *labelled) requireUnused(limit time.Duration) error {
	return found.requireUnusedUnless(nil, limit)
}

// requireUnusedUnless also gives up when cancel is closed.
func (found *labelled) requireUnusedUnless(cancel <-chan struct{}, limit time.Duration) (err error) {
	if found.margins, err = readMargins(cancel, found.dev, found.newest, limit); err == nil && found.margins.holds != "" {
		return reuse{path: found.path, holds: found.margins.holds}.refusal()
	}
	return err
}

// describeLabelled names what a disk with a label holds, which its mark must not pass for.
func describeLabelled(dev Device, l *label.Label) (holds string, reused bool) {
	read := func(off int64, n int) ([]byte, error) { return readDevice(dev, off, n) }
	if holds := inspectMargins(read, dev.Info(), l.Disk, l.Self().Size, l.Name).holds; holds != "" {
		return holds, true
	}
	return describeMember(l), false
}

// nameContents adds what a disk holds to its refusal for having no label. Some
// kinds of mkfs leave none.
func nameContents(disk labelled, refusal error, limit time.Duration) error {
	if disk.copies == nil || !disk.copies.Unlabelled() || disk.dev.Info().Size < headWindow {
		return refusal
	}
	holds := gather(1, limit, func(int) string {
		head, _ := readDevice(disk.dev, 0, headWindow) // If it fails, the refusal stands as it is.
		mark.Conceal(head, 0, uuid.Nil)
		return signature.Identify(head, nil, 0, disk.dev.Info().Size)
	}, nil)[0]
	if holds == "" {
		return refusal
	}
	return &DiskError{disk.path, ErrNoLabel, "has no ecfs label, and holds " + holds, "check the path; if it was a member, rebuild without it"}
}

// setAsideReused takes the reused disks out of found. They then count as
// absent, and so cannot stop the others as clones or as another history.
func setAsideReused(found []labelled, limit time.Duration) (kept, reused []labelled, ignored []Absent) {
	for i, err := range inParallel(len(found), func(i int) error { return found[i].requireUnused(limit) }) {
		if err == nil {
			kept = append(kept, found[i])
		} else {
			reused, ignored = append(reused, found[i]), append(ignored, Absent{found[i].path, err})
		}
	}
	return kept, reused, ignored
}

// noteReuse remembers what an absent member holds, if anything, or that it did not say.
func (a *Array) noteReuse(found labelled) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if d := a.byUUID(found.newest.Disk); d != nil && found.newest.Array == a.uuid && d.state != Online {
		if d.reuse = (reuse{found.path, found.margins.holds, found.margins.silent}); d.reuse.holds != "" {
			d.info.Path = found.path
		}
	}
}

// hasSlowMargins reports whether a member's labels were read, but not its margins.
// It may be retrying a bad sector there, which the next look must wait out.
func (a *Array) hasSlowMargins(l *label.Label) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	d := a.byUUID(l.Disk)
	return d != nil && d.reuse.slow
}

// retriesMarginAt is hasSlowMargins for the disk at a path. Until the drive gives
// that sector up, it does not answer for its labels either.
func (a *Array) retriesMarginAt(path string) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.ContainsFunc(a.members(), func(d *disk) bool { return d.reuse.slow && d.reuse.path == path })
}

// forgetReuse comes before a fresh search, since the disk may have been unplugged.
func (a *Array) forgetReuse(d *disk) {
	a.mu.Lock()
	defer a.mu.Unlock()
	d.reuse.holds = ""
}

// reuseOf returns the refusal of a member that was last seen reused, or nil.
func (a *Array) reuseOf(d *disk) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if d.reuse.holds == "" {
		return nil
	}
	return d.reuse.refusal()
}

// peekReuse reads the margins of the labelled disk at a path without claiming
// it, which would disturb its new owner.
func peekReuse(bus Bus, path string, l *label.Label, limit time.Duration) (labelled, error) {
	dev, err := bus.Peek(path)
	if err != nil {
		return labelled{}, err
	}
	defer dev.Close()
	found := labelled{dev: dev, path: path, newest: l}
	err = found.requireUnused(limit)
	return found, err
}

// seenReused reports whether a member that a search has found is reused.
func (a *Array) seenReused(path string, l *label.Label) bool {
	// A search cannot wait for slow margins, so those are left to attach.
	if l == nil || l.Array != a.uuid || a.hasSlowMargins(l) {
		return false
	}
	found, err := peekReuse(a.bus, path, l, a.silence)
	if found.newest != nil {
		a.noteReuse(found)
	}
	return errors.Is(err, ErrReused)
}

// TakeBack destroys what other software has put in a member's margins, and
// keeps its labels and chunks. The array then accepts the disk again, and
// scrubs it. TakeBack reports whether there was anything to destroy.
func TakeBack(dev Device) (changed bool, err error) {
	found, err := identify(dev, readAllLabels([]Device{dev}, defaultSilence)[0], defaultSilence)
	if err != nil {
		return false, err
	}
	info, self := dev.Info(), found.newest.Self()
	m, err := readMargins(nil, dev, found.newest, patchLimit)
	if err == nil && m.holds == "" && (m.free || !markable(info)) {
		return false, nil
	}
	// The receipt is first. Without a mark it calls for the scrub, even after a power cut.
	headLength, end := label.Head.Slots(self.Size)[0], label.Usable(info.Size)
	patches := []patch{{mark.ReceiptOffsets(), mark.Receipt{Disk: self.UUID}.Block()}}
	if start := max(end-headLength, pastLabels(self.Size)); start < end {
		patches = append(patches, patch{[]int64{start}, make([]byte, end-start)})
	}
	return true, writePatches(dev, slices.Concat(patches, []patch{{[]int64{0}, make([]byte, headLength)}}))
}
