package label

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/google/uuid"

	"github.com/ecfs/ecfs/internal/feature"
)

// The body of a label. Integers are little-endian; a text is a 2-byte length
// and its bytes.
//
//	| magic 8 | length 4 | version 4 | disk size 8 | features 1, each a text |
//	| array 16 | disk 16 | generation 8 | confirmed 8 | written 8 |
//	| chunk size 4 | next ID 2 | name text | anchor text | members 1 |
//
// and for each member:
//
//	| ID 2 | UUID 16 | flags 1 | risk 1 | size 8 | since 8 | errors 3 x 8 |
//	| confirmed 8 | attempts 1, each 8 | path text | domain text |
//
// then | former members 1 | and for each:
//
//	| UUID 16 | confirmed 8 | attempts 1, each 8 |
const (
	magic      = "ecfsdisk"
	prefixSize = 16
	maxRisk    = 2

	// Version is the format that this package reads and writes.
	Version = 1
)

// UnsupportedError is an intact label from a newer ecfs.
type UnsupportedError struct{ What string }

func (e *UnsupportedError) Error() string { return "its label needs " + e.What }

var (
	errMalformed = errors.New("the label's fields are inconsistent")
	le           = binary.LittleEndian
)

func (l *Label) marshal() []byte {
	b := append(make([]byte, 0, BlockSize), magic...)
	b = le.AppendUint32(b, 0)
	b = le.AppendUint32(b, Version)
	features := l.Features.Names()
	b = append(le.AppendUint64(b, uint64(l.Self().Size)), byte(len(features)))
	for _, name := range features {
		b = appendText(b, name)
	}
	b = append(append(b, l.Array[:]...), l.Disk[:]...)
	b = appendWords(b, uint64(l.Generation), uint64(l.Confirmed), uint64(l.Written))
	b = le.AppendUint32(b, uint32(l.ChunkSize))
	b = le.AppendUint16(b, l.NextID)
	b = appendText(appendText(b, l.Name), string(l.Anchor))
	b = append(b, byte(len(l.Members)))
	for _, m := range l.Members {
		b = append(le.AppendUint16(b, m.ID), m.UUID[:]...)
		b = append(b, byte(m.Flags), m.Risk)
		b = appendWords(b, uint64(m.Size), uint64(m.Since), m.Errors.Read, m.Errors.Write, m.Errors.Checksum)
		b = appendText(appendText(appendTrail(b, m.Trail), m.Path), m.Domain)
	}
	b = append(b, byte(len(l.Former)))
	for _, f := range l.Former {
		b = appendTrail(append(b, f.UUID[:]...), f.Trail)
	}
	le.PutUint32(b[len(magic):], uint32(len(b)))
	return b
}

func appendWords(b []byte, words ...uint64) []byte {
	for _, w := range words {
		b = le.AppendUint64(b, w)
	}
	return b
}

func appendTrail(b []byte, t Trail) []byte {
	b = append(le.AppendUint64(b, uint64(t.Confirmed)), byte(len(t.Attempts)))
	for _, g := range t.Attempts {
		b = le.AppendUint64(b, uint64(g))
	}
	return b
}

func appendText(b []byte, s string) []byte {
	return append(le.AppendUint16(b, uint16(len(s))), s...)
}

// reader yields zeros once it has run out, and remembers that it did.
type reader struct {
	rest []byte
	bad  bool
}

func (r *reader) take(n int) []byte {
	if r.bad = r.bad || n > len(r.rest); r.bad {
		return make([]byte, min(n, len(uuid.UUID{})))
	}
	taken := r.rest[:n]
	r.rest = r.rest[n:]
	return taken
}

func (r *reader) u8() uint8   { return r.take(1)[0] }
func (r *reader) u16() uint16 { return le.Uint16(r.take(2)) }
func (r *reader) u32() uint32 { return le.Uint32(r.take(4)) }
func (r *reader) u64() uint64 { return le.Uint64(r.take(8)) }

func (r *reader) uuid() uuid.UUID { return uuid.UUID(r.take(len(uuid.UUID{}))) }

func (r *reader) count(limit int) int {
	n := int(r.u8())
	r.bad = r.bad || n > limit
	return min(n, limit)
}

func (r *reader) text(limit int) string {
	n := int(r.u16())
	r.bad = r.bad || n > limit
	return string(r.take(n))
}

func unmarshal(body []byte) (*Label, error) {
	r := &reader{rest: body}
	if string(r.take(len(magic))) != magic || int64(r.u32()) != int64(len(body)) {
		return nil, errMalformed
	}
	if version := r.u32(); version != Version && !r.bad {
		return nil, &UnsupportedError{fmt.Sprintf("format version %d", version)}
	}
	diskSize := int64(r.u64())
	// Features are listed by name so that an older ecfs can say what it lacks.
	var features feature.Set
	var names []string
	for range r.u8() {
		name := r.text(MaxName)
		f, known := feature.Named(name)
		if !known && !r.bad {
			return nil, &UnsupportedError{fmt.Sprintf("the feature %q", name)}
		}
		features, names = features|f, append(names, name)
	}
	r.bad = r.bad || !slices.Equal(names, features.Names())
	l := &Label{
		Features: features, Array: r.uuid(), Disk: r.uuid(),
		Generation: Generation(r.u64()), Confirmed: Generation(r.u64()), Written: int64(r.u64()),
		ChunkSize: int64(r.u32()), NextID: r.u16(),
		Name: r.text(MaxName), Anchor: []byte(r.text(MaxAnchor)),
	}
	for range r.count(MaxMembers) {
		l.Members = append(l.Members, r.member())
	}
	for range r.count(MaxFormer) {
		l.Former = append(l.Former, Former{r.uuid(), r.trail()})
	}
	if r.bad || len(r.rest) > 0 {
		return nil, errMalformed
	}
	if err := l.validate(); err != nil {
		return nil, err
	}
	if l.Self().Size != diskSize {
		return nil, errMalformed
	}
	return l, nil
}

func (r *reader) member() Member {
	return Member{
		ID: r.u16(), UUID: r.uuid(), Flags: Flags(r.u8()), Risk: r.u8(),
		Size: int64(r.u64()), Since: int64(r.u64()),
		Errors: Errors{Read: r.u64(), Write: r.u64(), Checksum: r.u64()},
		Trail:  r.trail(), Path: r.text(MaxPath), Domain: r.text(MaxDomain),
	}
}

func (r *reader) trail() Trail {
	t := Trail{Confirmed: Generation(r.u64())}
	for range r.count(MaxAttempts) {
		t.Attempts = append(t.Attempts, Generation(r.u64()))
	}
	return t
}

func (l *Label) validate() error {
	if !ValidChunkSize(l.ChunkSize) || l.Self() == nil || l.Confirmed > l.Generation || l.Generation.Count() == math.MaxUint32 {
		return errMalformed
	}
	for i, m := range l.Members {
		if unknown := m.Flags &^ knownFlags; unknown != 0 {
			return &UnsupportedError{fmt.Sprintf("the disk flags %#x", uint8(unknown))}
		}
		inOrder := m.ID < l.NextID && (i == 0 || l.Members[i-1].ID < m.ID)
		sized := m.Size <= MaxDiskSize && Chunks(m.Size, l.ChunkSize) > 0
		if !inOrder || !sized || m.Risk > maxRisk || l.Member(m.UUID) != &l.Members[i] {
			return errMalformed
		}
	}
	return nil
}

// ValidChunkSize reports whether an array can have chunks of n bytes.
func ValidChunkSize(n int64) bool {
	return n >= MinChunkSize && n <= MaxChunkSize && n%BlockSize == 0
}
