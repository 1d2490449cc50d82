package index

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
)

// ErrUnsaved means that the folder holds no save.
var ErrUnsaved = errors.New("the index has not been saved")

// Open returns the pages and the note of the last save, and deletes what was stored
// after it. It reads only the manifest: a generation is verified when it is first used.
func (f *Folder) Open() (*Pages, []byte, error) {
	encoded, err := os.ReadFile(filepath.Join(f.path, manifestName))
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil, ErrUnsaved
	} else if err != nil {
		return nil, nil, err
	}
	m, err := decodeManifest(encoded)
	if err != nil {
		return nil, nil, fmt.Errorf("%w: its manifest: %w", ErrDamaged, err)
	}
	p, kept := f.newPages(), map[string]bool{manifestName: true}
	for _, r := range m.generations {
		p.head = newGeneration(f.path, r)
		p.head.listed, kept[generationName(r.number)] = true, true
		p.generations[r.number], p.live = p.head, p.live+r.live
		p.size.Add(r.bytes)
		f.lastGeneration.Store(r.number)
	}
	if err := f.clear(func(name string) bool { return kept[name] }); err != nil {
		return nil, nil, err
	}
	return p, m.note, nil
}

// A Draft is a save whose pages are durable, and which no mount will find until Publish.
type Draft struct {
	pages    *Pages
	manifest manifest
}

// Draft makes the live pages durable, and keeps them until a later Draft is published.
func (p *Pages) Draft() (*Draft, error) {
	p.writing.Lock()
	defer p.writing.Unlock()
	if p.failure == nil && p.head != nil {
		p.failure = p.head.seal()
	}
	if p.failure != nil {
		return nil, p.failure
	}
	d := &Draft{pages: p}
	for _, number := range slices.Sorted(maps.Keys(p.generations)) {
		if g := p.generations[number]; g.live > 0 {
			g.listed = true
			d.manifest.generations = append(d.manifest.generations, g.generationRecord)
		}
	}
	return d, nil
}

// Publish makes the newest Draft what Open returns, with a note. A crash leaves
// either this save or the one before.
func (d *Draft) Publish(note []byte) error {
	p := d.pages
	d.manifest.note = note
	if err := replaceFile(filepath.Join(p.folder.path, manifestName), d.manifest.encode()); err != nil {
		return err
	}
	p.writing.Lock()
	defer p.writing.Unlock()
	for _, g := range p.generations {
		g.listed = slices.ContainsFunc(d.manifest.generations, func(r generationRecord) bool { return r.number == g.number })
	}
	p.prune()
	return nil
}

func replaceFile(path string, content []byte) error {
	if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, content) {
		return nil
	}
	draft := path + ".new"
	err := os.WriteFile(draft, content, 0o600)
	if err == nil {
		err = syncPath(draft)
	}
	if err == nil {
		err = os.Rename(draft, path)
	}
	if err != nil {
		os.Remove(draft)
		return err
	}
	return syncPath(filepath.Dir(path))
}
