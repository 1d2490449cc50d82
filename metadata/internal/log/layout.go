package log

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata/internal/wire"
)

// A span is the live blocks of one set of mirrored chunks.
//
//	| serial 8 | nonce 8 | start 4 | end 4 | chain at start 8 | chain at end 8 | copies 4 | (disk 2, chunk 4)... |
type span struct {
	serial      uint64 // stays when the span moves to other chunks, as do its block numbers
	nonce       uint64
	start, end  uint32
	first, last uint64
	chunks      []array.Chunk

	found      []byte // the last blocks, kept from the search for the end until Start
	unreadable bool   // some block has no good copy
}

const spanBytes = 44

func (s span) String() string {
	disks := make([]array.DiskID, len(s.chunks))
	for i, c := range s.chunks {
		disks[i] = c.Disk
	}
	return fmt.Sprintf("span %d (on disks %v)", s.serial, disks)
}

func (s span) foundFrom() uint32 { return s.end - uint32(len(s.found)/blockBytes) }

func (s span) appendTo(b []byte) []byte {
	le := binary.LittleEndian
	b = le.AppendUint64(le.AppendUint64(b, s.serial), s.nonce)
	b = le.AppendUint32(le.AppendUint32(b, s.start), s.end)
	b = le.AppendUint64(le.AppendUint64(b, s.first), s.last)
	b = le.AppendUint32(b, uint32(len(s.chunks)))
	for _, c := range s.chunks {
		b = le.AppendUint32(le.AppendUint16(b, uint16(c.Disk)), c.Index)
	}
	return b
}

func readSpan(r *wire.Reader) span {
	s := span{serial: r.Uint64(), nonce: r.Uint64(), start: r.Uint32(), end: r.Uint32(), first: r.Uint64(), last: r.Uint64()}
	for range r.Count(6) {
		s.chunks = append(s.chunks, array.Chunk{Disk: array.DiskID(r.Uint16()), Index: r.Uint32()})
	}
	return s
}

func (s span) check(setBlocks uint32) error {
	if len(s.chunks) == 0 || s.start > s.end || s.end > setBlocks {
		return fmt.Errorf("%v has impossible bounds", s)
	}
	return nil
}

// A layout is where the whole log lies. Only the last span of the journal, its
// tail, grows. Before the first commit it has no spans.
type layout struct {
	checkpoint []span
	journal    []span
	root       uint32 // block of the newest root, in the tail
}

func (l layout) clone() layout {
	return layout{slices.Clone(l.checkpoint), slices.Clone(l.journal), l.root}
}

func (l layout) tail() *span { return &l.journal[len(l.journal)-1] }

func (l layout) end() Position {
	if len(l.journal) == 0 {
		return Position{}
	}
	return Position{l.tail().serial, l.tail().end, l.tail().last}
}

func (l layout) spans() []span { return slices.Concat(l.checkpoint, l.journal) }

// A root lists every span but the tail, which holds it.
//
//	| checkpoint spans 4 | span... | journal spans 4 | span... |
func encodeRoot(checkpoint, closed []span) (b []byte) {
	for _, spans := range [...][]span{checkpoint, closed} {
		b = binary.LittleEndian.AppendUint32(b, uint32(len(spans)))
		for _, s := range spans {
			b = s.appendTo(b)
		}
	}
	return b
}

func decodeRoot(b []byte, setBlocks uint32) (l layout, err error) {
	r := wire.NewReader(b)
	for _, spans := range [...]*[]span{&l.checkpoint, &l.journal} {
		for range r.Count(spanBytes) {
			s := readSpan(r)
			*spans = append(*spans, s)
			if err == nil {
				err = s.check(setBlocks)
			}
		}
	}
	if err = errors.Join(r.Finish(), err); err != nil {
		return layout{}, fmt.Errorf("%w: its root: %w", ErrDamaged, err)
	}
	return l, nil
}

const (
	anchorVersion = 1
	anchorClean   = 1 << 0
)

// An anchor is what the labels hold. The tail is durable up to the end that it
// gives, and if clean is set nothing was written beyond.
//
//	| version 1 | flags 1 | root's block 4 | tail span |
type anchor struct {
	clean bool
	root  uint32
	tail  span
}

func (a anchor) encode() []byte {
	b := []byte{anchorVersion, 0}
	if a.clean {
		b[1] = anchorClean
	}
	return a.tail.appendTo(binary.LittleEndian.AppendUint32(b, a.root))
}

func decodeAnchor(b []byte, setBlocks uint32) (anchor, error) {
	if len(b) == 0 {
		return anchor{}, fmt.Errorf("%w: the labels name no metadata, so the array was never fully created", ErrDamaged)
	}
	r := wire.NewReader(b)
	version, flags := r.Uint8(), r.Uint8()
	if version != anchorVersion || flags&^anchorClean != 0 {
		return anchor{}, fmt.Errorf("%w: a metadata anchor of version %d, flags %#x", ErrUnknownFormat, version, flags)
	}
	a := anchor{clean: flags&anchorClean != 0, root: r.Uint32(), tail: readSpan(r)}
	err := errors.Join(r.Finish(), a.tail.check(setBlocks))
	if err == nil && (a.root < a.tail.start || a.root >= a.tail.end) {
		err = errors.New("its root lies outside its span")
	}
	if err != nil {
		return anchor{}, fmt.Errorf("%w: its anchor: %w", ErrDamaged, err)
	}
	return a, nil
}
