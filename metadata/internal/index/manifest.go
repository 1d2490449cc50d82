package index

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/metadata/internal/wire"
)

// ErrUnsealed means that the folder is new, or was not closed cleanly.
var ErrUnsealed = errors.New("there is no index from a clean unmount")

// The pages of version 1 may hold file content, so such an index is deleted.
const manifestVersion = 2

type fileSum struct {
	name      string
	size, sum uint64
}

// A manifest vouches for a closed generation.
//
//	| version 1 | generation 4 | bytes written 8 | files 4 | file... | pages 4 | page... | note length 4 | note | XXH3 8 |
//	file: | name length 1 | name | size 8 | XXH3 8 |
//	page: | number 8 | size 4 |
type manifest struct {
	generation uint32
	bytes      int64
	files      []fileSum
	places     map[uint64]place
	note       []byte
}

func (m *manifest) encode() []byte {
	le := binary.LittleEndian
	b := le.AppendUint64(le.AppendUint32([]byte{manifestVersion}, m.generation), uint64(m.bytes))
	b = le.AppendUint32(b, uint32(len(m.files)))
	for _, f := range m.files {
		b = le.AppendUint64(le.AppendUint64(append(append(b, byte(len(f.name))), f.name...), f.size), f.sum)
	}
	b = le.AppendUint32(b, uint32(len(m.places)))
	for _, id := range slices.Sorted(maps.Keys(m.places)) {
		b = le.AppendUint32(le.AppendUint64(b, id), m.places[id].size)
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
	m := &manifest{generation: r.Uint32(), bytes: int64(r.Uint64()), places: map[uint64]place{}}
	for range r.Count(17) {
		m.files = append(m.files, fileSum{string(r.Bytes(int(r.Uint8()))), r.Uint64(), r.Uint64()})
	}
	for range r.Count(12) {
		id := r.Uint64()
		m.places[id] = place{m.generation, r.Uint32()}
	}
	m.note = r.Bytes(r.Count(1))
	return m, r.Finish()
}

// sumFiles checksums every file of a generation, but those that known vouches for.
func sumFiles(path string, known func(fileSum) (fileSum, bool)) ([]fileSum, error) {
	children, err := os.ReadDir(path)
	if err != nil {
		return nil, err
	}
	var sums []fileSum
	buffer := make([]byte, 256<<10)
	for _, child := range children {
		info, err := child.Info()
		if err != nil {
			return nil, err
		}
		if !info.Mode().IsRegular() {
			return nil, fmt.Errorf("%s is not a file", child.Name())
		}
		f, ok := known(fileSum{name: child.Name(), size: uint64(info.Size())})
		if !ok {
			if f.sum, err = sumFile(filepath.Join(path, f.name), buffer); err != nil {
				return nil, err
			}
		}
		sums = append(sums, f)
	}
	return sums, nil
}

func sumFile(path string, buffer []byte) (uint64, error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	_ = unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_SEQUENTIAL) // only a hint
	hash := xxh3.New()
	_, err = io.CopyBuffer(hash, io.LimitReader(file, math.MaxInt64), buffer)
	return hash.Sum64(), err
}

// unchangedValues vouches for value logs that have kept their size. They are
// the bulk of the folder, Badger never rewrites one, and each page that comes
// out of them is verified.
func unchangedValues(sums []fileSum) func(fileSum) (fileSum, bool) {
	return func(f fileSum) (fileSum, bool) {
		i := slices.IndexFunc(sums, func(old fileSum) bool { return old.name == f.name && old.size == f.size })
		if i < 0 || filepath.Ext(f.name) != ".vlog" {
			return f, false
		}
		return sums[i], true
	}
}

func verifyFiles(path string, want []fileSum, known []fileSum) error {
	found, err := sumFiles(path, unchangedValues(known))
	if err != nil {
		return err
	}
	for _, f := range want {
		if !slices.Contains(found, f) {
			return fmt.Errorf("%s is missing or has changed", filepath.Join(path, f.name))
		}
	}
	if len(found) != len(want) {
		return fmt.Errorf("%s holds files that are not its own", path)
	}
	return nil
}

func verifyStructure(path string, want []fileSum) error { return verifyFiles(path, want, want) }

// Open returns the pages and the note of the last Seal, once every file has
// proved to be as Seal left it.
func (f *Folder) Open() (*Pages, []byte, error) {
	encoded, err := os.ReadFile(filepath.Join(f.path, manifestName))
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil, ErrUnsealed
	} else if err != nil {
		return nil, nil, err
	}
	m, err := decodeManifest(encoded)
	if err != nil {
		return nil, nil, fmt.Errorf("%w: its manifest: %w", ErrDamaged, err)
	}
	g := newGeneration(f.path, m.generation)
	g.bytes, g.files = m.bytes, len(m.files)
	if err = verifyFiles(g.path, m.files, nil); err == nil {
		err = g.open(false)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	p := &Pages{folder: f.path, places: m.places, current: g, sums: m.files}
	p.size.Store(m.bytes)
	for _, at := range m.places {
		p.live += int64(at.size)
	}
	return p, m.note, nil
}

// Seal closes Badger and records its files, with a note for the next Open.
// Nothing is flushed: after a power cut, the checksums tell what was kept.
func (p *Pages) Seal(note []byte) error {
	p.writing.Lock()
	defer p.writing.Unlock()
	err := p.failure
	if err == nil && p.current == nil {
		err = errors.New("the index holds no pages")
	}
	if err == nil && !p.closed {
		err = p.move(math.MaxInt64)
	}
	if err = errors.Join(err, p.close()); err != nil {
		return err
	}
	m := manifest{generation: p.current.number, bytes: p.current.bytes, files: p.sums, places: p.places, note: note}
	if p.current.writable {
		if m.files, err = sumFiles(p.current.path, unchangedValues(p.sums)); err != nil {
			return err
		}
	}
	path, encoded := filepath.Join(p.folder, manifestName), m.encode()
	if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, encoded) {
		return nil
	}
	return os.WriteFile(path, encoded, 0o600)
}
