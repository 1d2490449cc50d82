package array

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/ecfs/ecfs/array/internal/label"
	"github.com/ecfs/ecfs/array/internal/signature"
)

const minChunks = 4

// CreateOptions adjust Create.
type CreateOptions struct {
	Name      string
	Force     bool  // take disks that hold other data
	ChunkSize int64 // 0 is ChunkSizeFor
	Options
}

// Create makes an array of the devices. It checks them, but labels them only at
// the first Publish. It takes over the devices, and closes them if it fails.
func Create(devs []Device, o CreateOptions) (*Array, error) {
	devs = distinct(devs)
	a, err := create(devs, o)
	if err != nil {
		closeDevices(devs...)
	}
	return a, err
}

func create(devs []Device, o CreateOptions) (*Array, error) {
	if o.ChunkSize == 0 {
		o.ChunkSize = ChunkSizeFor(devs)
	}
	name, err := cleanText("an array's name", o.Name, label.MaxName)
	switch {
	case err != nil:
		return nil, err
	case o.ReadOnly:
		return nil, ErrReadOnly
	case len(devs) == 0 || len(devs) > MaxDisks:
		return nil, invalidf("an array has 1 to %d disks, not %d", MaxDisks, len(devs))
	case !label.ValidChunkSize(o.ChunkSize):
		return nil, invalidf("a chunk is a multiple of 4 KiB from 64 KiB to 1 GiB, not %d bytes", o.ChunkSize)
	}
	a := newArray(uuid.New(), name, o.ChunkSize, devs[0].Info().Bus, o.Options)
	a.table.Store(new([]*disk))
	table := make([]*disk, len(devs))
	refusals := make([]error, len(devs))
	for i, found := range readAllContents(devs, a.silence) {
		table[i], refusals[i] = a.admit(DiskID(i), devs[i].Info(), found, o.Force)
	}
	if err := errors.Join(refusals...); err != nil {
		return nil, err
	}
	a.table.Store(&table)
	for i, d := range table {
		a.enterService(newQueue(a, d, devs[i]))
	}
	return a, nil
}

// cleanText trims a name, and refuses one that could not be shown as it is.
func cleanText(what, text string, limit int) (string, error) {
	text = strings.TrimSpace(text)
	if len(text) > limit {
		return "", invalidf("%s has at most %d bytes, not %d", what, limit, len(text))
	}
	if !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return "", invalidf("%s must be printable text, not %q", what, text)
	}
	return text, nil
}

// contents are what a device holds before it joins an array.
type contents struct {
	labels    *label.Copies
	holds     string // "" if nothing known
	reused    bool   // it has labels, and other software has written to it since
	err       error
	leftovers *leftovers
}

// readAllContents gives nil for a device that does not answer.
func readAllContents(devs []Device, silence time.Duration) []*contents {
	return askDevices(devs, silence, readContents)
}

func readContents(dev Device) *contents {
	dev = withEndsInMemory(dev)
	info := dev.Info()
	s := &contents{labels: readLabels(dev)}
	if info.Size < 2*signature.Span {
		return s
	}
	tailOffset := label.Usable(info.Size) - signature.Span
	head, headErr := readDevice(dev, 0, signature.Span)
	tail, tailErr := readDevice(dev, tailOffset, signature.Span)
	remainder, remainderErr := readRemainder(dev)
	tail = append(tail, remainder...)
	rarer, found, searchErr := findLeftovers(dev, head, tail)
	s.leftovers, s.err = found, cmp.Or(headErr, tailErr, remainderErr, searchErr)
	s.holds = cmp.Or(signature.Identify(head, tail, tailOffset, info.Size), rarer)
	switch l := s.labels.Newest(); {
	case l != nil:
		s.holds, s.reused = describeLabelled(dev, l)
	case s.labels.Unsupported() != nil:
		s.holds = "an array of a newer ecfs"
	case s.holds != "":
	case info.OtherFile != "":
		s.holds = fmt.Sprintf("other files, such as %q", info.OtherFile)
	}
	return s
}

func describeArray(l *label.Label) string {
	if l.Name == "" {
		return l.Array.String()
	}
	return fmt.Sprintf("%q (%s)", l.Name, l.Array)
}

// admit returns a new member for a device that may become one.
func (a *Array) admit(id DiskID, info DeviceInfo, found *contents, force bool) (*disk, error) {
	least := 2*label.Margin + minChunks*a.chunkSize
	if err := requireSuitable(info, a.members()); err != nil {
		return nil, err
	}
	switch {
	case found == nil:
		return nil, silentError(info.Path, info.firstAnswerTime(a.silence))
	case info.Size < least:
		return nil, &DiskError{info.Path, ErrTooSmall, fmt.Sprintf("is too small: it has %d bytes", info.Size),
			fmt.Sprintf("use one of at least %d MiB", (least+1<<20-1)>>20)}
	case info.Size > label.MaxDiskSize:
		return nil, &DiskError{info.Path, ErrNotADisk, "is larger than 64 PiB", "use a part of it"}
	case found.holds != "" && !force:
		next := "give --force to erase it"
		if info.OtherFile != "" {
			next = "use an empty directory, or give --force to put the disk beside them"
		}
		return nil, &DiskError{info.Path, ErrOccupied, "holds " + found.holds, next}
	case found.err != nil && !force:
		return nil, &DiskError{info.Path, ErrNotADisk, fmt.Sprintf("cannot be read, so what it holds is unknown (%v)", found.err), "check it, or give --force to try it anyway"}
	}
	d := a.newDisk(id, uuid.New(), info.Size)
	d.erase, d.leftovers = eraseLabels, found.leftovers
	// The mark needs margins that are known to be free.
	if found.holds != "" || found.err != nil || info.Kind != Directory {
		d.erase = eraseMargins
	}
	return d, nil
}
