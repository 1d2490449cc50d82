package index

import (
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/zeebo/xxh3"

	"github.com/ecfs/ecfs/metadata/internal/wire"
)

// An index of any other version is deleted. The pages of version 1 may hold file content.
const manifestVersion = 3

// A generationRecord is what a manifest says of one generation.
type generationRecord struct {
	number      uint32
	pages       uint32 // ever stored in it
	bytes, live int64
	files       []fileSum // as of its last seal
}

// A manifest vouches for the pages of one save.
//
//	| version 1 | generations 4 | generation... | note length 4 | note | XXH3 8 |
//	generation: | number 4 | pages 4 | bytes 8 | live bytes 8 | files 4 | file... |
//	file: | name length 1 | name | size 8 | XXH3 8 |
type manifest struct {
	generations []generationRecord // in the order of their numbers
	note        []byte
}

func (m *manifest) encode() []byte {
	le := binary.LittleEndian
	b := le.AppendUint32([]byte{manifestVersion}, uint32(len(m.generations)))
	for _, g := range m.generations {
		b = le.AppendUint32(le.AppendUint32(b, g.number), g.pages)
		b = le.AppendUint64(le.AppendUint64(b, uint64(g.bytes)), uint64(g.live))
		b = le.AppendUint32(b, uint32(len(g.files)))
		for _, f := range g.files {
			b = le.AppendUint64(le.AppendUint64(append(append(b, byte(len(f.name))), f.name...), f.size), f.sum)
		}
	}
	b = append(le.AppendUint32(b, uint32(len(m.note))), m.note...)
	return le.AppendUint64(b, xxh3.Hash(b))
}

func decodeManifest(b []byte) (*manifest, error) {
	end := len(b) - 8
	if end < 0 || xxh3.Hash(b[:end]) != binary.LittleEndian.Uint64(b[end:]) {
		return nil, errors.New("it fails its checksum")
	}
	r := wire.NewReader(b[:end])
	if version := r.Uint8(); version != manifestVersion {
		return nil, fmt.Errorf("its version is %d, not %d", version, manifestVersion)
	}
	m := &manifest{}
	for range r.Count(28) {
		g := generationRecord{number: r.Uint32(), pages: r.Uint32(), bytes: int64(r.Uint64()), live: int64(r.Uint64())}
		for range r.Count(17) {
			f := fileSum{string(r.Bytes(int(r.Uint8()))), r.Uint64(), r.Uint64()}
			if !filepath.IsLocal(f.name) {
				return nil, fmt.Errorf("it names the file %q", f.name)
			}
			g.files = append(g.files, f)
		}
		m.generations = append(m.generations, g)
	}
	m.note = r.Bytes(r.Count(1))
	return m, r.Finish()
}
