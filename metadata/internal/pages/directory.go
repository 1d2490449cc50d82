package pages

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/metadata/internal/entry"
	"github.com/ecfs/ecfs/metadata/internal/wire"
)

// AppendDirectory appends all that Reopen needs. No page may be dirty.
//
//	| keys 8 | digest 8 | bytes 8 | last page number 8 | pages 4 | page...
//	page: | number 8 | hash 8 | key length 2 | first key |
func (t *Tree) AppendDirectory(b []byte) []byte {
	for _, field := range [...]uint64{t.totals.Keys, t.totals.Digest, uint64(t.bytes), t.lastID} {
		b = binary.LittleEndian.AppendUint64(b, field)
	}
	b = binary.LittleEndian.AppendUint32(b, uint32(t.Pages()))
	for n := t.head; n != nil; n = n.next {
		b = binary.LittleEndian.AppendUint64(b, n.id)
		b = binary.LittleEndian.AppendUint64(b, n.hash)
		b = append(binary.LittleEndian.AppendUint16(b, uint16(len(n.first))), n.first...)
	}
	return b
}

// Reopen returns the tree whose directory was saved, with nothing cached.
func Reopen(directory []byte, backing Backing, budget int64) (*Tree, error) {
	t, r := newTree(backing, budget), wire.NewReader(directory)
	t.totals = entry.Totals{Keys: r.Uint64(), Digest: r.Uint64()}
	t.bytes, t.lastID = int64(r.Uint64()), r.Uint64()
	var last *node
	for range r.Count(18) {
		n := &node{id: r.Uint64(), hash: r.Uint64(), first: slices.Clone(r.Bytes(int(r.Uint16())))}
		if n.id > t.lastID || last == nil && len(n.first) > 0 || last != nil && bytes.Compare(last.first, n.first) >= 0 {
			return nil, errors.New("the page directory is out of order")
		}
		t.link(last, n)
		last = n
	}
	if err := r.Finish(); err != nil {
		return nil, fmt.Errorf("the page directory: %w", err)
	}
	if last == nil {
		return nil, errors.New("the page directory is empty")
	}
	return t, nil
}
