package label

import (
	"cmp"
	"errors"
	"iter"
)

// Copy is a label, or the reason that there is none.
type Copy struct {
	Label *Label
	Err   error

	diskSize int64 // as its first sector records it, even if it is torn; or 0
}

// Copies are the four labels of a disk: two at the head, then two at the tail.
type Copies [4]Copy

// Read reads the labels of a device of the given size.
func Read(read ReadFunc, deviceSize int64) *Copies {
	c := &Copies{{Err: ErrBlank}, {Err: ErrBlank}, {Err: ErrBlank}, {Err: ErrBlank}}
	if deviceSize < 2*Margin {
		return c
	}
	// A device that has changed size still has its tail where the head says.
	size := deviceSize
	if recorded := c.readEnd(read, Head, deviceSize); recorded >= 2*Margin {
		size = recorded
	}
	if TailFits(size, deviceSize) {
		c.readEnd(read, Tail, size)
	} else {
		c[2], c[3] = Copy{Err: errCutOff}, Copy{Err: errCutOff}
	}

	var first *Label
	for i, l := range c.Intact() {
		// A whole disk shows the tail of its last partition.
		elsewhere := End(i/2) == Tail && Usable(l.Self().Size) != Usable(size)
		if elsewhere || first != nil && (l.Array != first.Array || l.Disk != first.Disk) {
			c[i] = Copy{Err: errMisplaced}
		} else if first == nil {
			first = l
		}
	}
	return c
}

// readEnd returns the disk's size as recorded there, or 0.
func (c *Copies) readEnd(read ReadFunc, end End, size int64) (recorded int64) {
	for i, slot := range end.Slots(size) {
		l, told, err := readCopy(read, slot)
		c[int(end)*2+i] = Copy{l, err, told}
		recorded = cmp.Or(recorded, told)
	}
	return recorded
}

// Intact yields the copies that could be read, with their positions.
func (c *Copies) Intact() iter.Seq2[int, *Label] {
	return func(yield func(int, *Label) bool) {
		for i := range c {
			if c[i].Label != nil && !yield(i, c[i].Label) {
				return
			}
		}
	}
}

// Newest returns the newest intact copy, or nil.
func (c *Copies) Newest() *Label {
	var newest *Label
	for _, l := range c.Intact() {
		if newest == nil || Compare(l, newest) > 0 {
			newest = l
		}
	}
	return newest
}

// Expendable returns the end that can be overwritten without putting the
// newest copy at risk. See Places for a disk whose tail is cut off.
func (c *Copies) Expendable() End {
	cutOff := errors.Is(c[2].Err, errCutOff)
	if newest := c.Newest(); newest != nil && (newest == c[0].Label || newest == c[1].Label && !cutOff) {
		return Tail
	}
	return Head
}

// Record reports whether no copy gives the disk another size than this one.
func (c *Copies) Record(diskSize int64) bool {
	for i := range c {
		if c[i].diskSize != 0 && c[i].diskSize != diskSize {
			return false
		}
	}
	return true
}

// Unsupported returns an error if any copy was written by a newer ecfs.
func (c *Copies) Unsupported() error {
	for i := range c {
		if unsupported, ok := errors.AsType[*UnsupportedError](c[i].Err); ok {
			return unsupported
		}
	}
	return nil
}

// Unlabelled reports whether the disk could be read, and shows no label.
func (c *Copies) Unlabelled() bool {
	for i := range c {
		if err := c[i].Err; !errors.Is(err, ErrBlank) && !errors.Is(err, ErrDamaged) && !errors.Is(err, errMisplaced) && !errors.Is(err, errCutOff) {
			return false
		}
	}
	return true
}

// Damaged reports whether copy i is in a state that no power cut explains.
func (c *Copies) Damaged(i int) bool {
	switch err := c[i].Err; {
	case err == nil, errors.Is(err, errCutOff):
		return false
	case errors.Is(err, ErrTorn):
		return c.Newest() == nil
	case errors.Is(err, ErrBlank):
		return c.Newest() == nil || c.Confirmed() != 0
	}
	return true
}

// Confirmed returns the last generation known to be confirmed on this disk.
func (c *Copies) Confirmed() Generation {
	var last Generation
	for _, l := range c.Intact() {
		last = max(last, l.Self().Confirmed)
		if l.Confirmed == l.Generation {
			last = max(last, l.Generation)
		}
	}
	return last
}

// Latest returns the highest generation on this disk, confirmed or not.
func (c *Copies) Latest() Generation {
	var latest Generation
	for _, l := range c.Intact() {
		latest = max(latest, l.Generation)
	}
	return latest
}
