package index

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/zeebo/xxh3"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newPages(t *testing.T) (*Folder, *Pages) {
	folder, err := Lock(t.TempDir(), 0)
	check(t, err)
	t.Cleanup(folder.Unlock)
	pages, err := folder.Reset()
	check(t, err)
	return folder, pages
}

func pageOf(fill byte) []byte { return bytes.Repeat([]byte{fill}, 100) }

func storePage(t *testing.T, p *Pages, fill byte) uint64 {
	t.Helper()
	places, err := p.Store([][]byte{pageOf(fill)})
	check(t, err)
	return places[0]
}

func save(t *testing.T, p *Pages, note string) {
	t.Helper()
	draft, err := p.Draft()
	check(t, err)
	check(t, draft.Publish([]byte(note)))
}

func TestOnlyWhatWasPublishedIsFound(t *testing.T) {
	folder, pages := newPages(t)
	storePage(t, pages, 1)
	pages.Close()
	if _, _, err := folder.Open(); !errors.Is(err, ErrUnsaved) {
		t.Fatal(err)
	}
	pages, err := folder.Reset()
	check(t, err)
	saved := storePage(t, pages, 1)
	save(t, pages, "note")
	for _, draft := range []bool{false, true} {
		later := storePage(t, pages, 2)
		if draft {
			_, err := pages.Draft()
			check(t, err)
		}
		pages.Close()
		var note []byte
		pages, note, err = folder.Open()
		if check(t, err); string(note) != "note" {
			t.Fatalf("the note is %q", note)
		}
		if page, err := pages.Load(saved, nil); err != nil || !bytes.Equal(page, pageOf(1)) {
			t.Fatalf("the saved page: %v", err)
		}
		if _, err := pages.Load(later, nil); err == nil {
			t.Fatal("a page that was stored after the save is still there")
		}
	}
	pages.Close()
}

func TestFewDatabasesStayOpen(t *testing.T) {
	folder, pages := newPages(t)
	defer pages.Close()
	var places []uint64
	for fill := range byte(folder.maxOpen + 3) {
		places = append(places, storePage(t, pages, fill))
		check(t, pages.endHead())
	}
	for fill, place := range slices.Concat(places, places) {
		if page, err := pages.Load(place, nil); err != nil || !bytes.Equal(page, pageOf(byte(fill%len(places)))) {
			t.Fatalf("page %x: %v", place, err)
		}
	}
	open := 0
	for _, g := range pages.generations {
		if g.open.Load() != nil {
			open++
		}
	}
	if open != folder.maxOpen {
		t.Fatalf("%d are open", open)
	}
}

func TestTableDamagedAnywhereGetsNoSum(t *testing.T) {
	_, pages := newPages(t)
	defer pages.Close()
	storePage(t, pages, 1)
	save(t, pages, "")
	sound, err := os.ReadFile(filepath.Join(pages.head.path, "000001.sst"))
	check(t, err)
	path := filepath.Join(t.TempDir(), "table")
	for at := range sound {
		flipped := bytes.Clone(sound)
		flipped[at] ^= 0x80
		for _, damaged := range [][]byte{flipped, sound[:at]} {
			if check(t, os.WriteFile(path, damaged, 0o600)); checkTable(path) == nil {
				t.Fatalf("damage at byte %d of %d passed", at, len(sound))
			}
		}
	}
}

func TestResetDeletesOnlyItsOwnFiles(t *testing.T) {
	folder, pages := newPages(t)
	storePage(t, pages, 1)
	save(t, pages, "")
	pages.Close()
	check(t, os.WriteFile(filepath.Join(folder.Path(), "notes.txt"), nil, 0o600))
	_, err := folder.Reset()
	check(t, err)
	if left, err := os.ReadDir(folder.Path()); err != nil || len(left) != 1 || left[0].Name() != "notes.txt" {
		t.Fatalf("%v, %v", left, err)
	}
}

func FuzzManifest(f *testing.F) {
	seed := (&manifest{[]generationRecord{{1, 1, 100, 100, []fileSum{{"000001.vlog", 100, 7}}}}, []byte("note")}).encode()
	f.Add(seed[:len(seed)-8])
	f.Fuzz(func(t *testing.T, body []byte) {
		m, err := decodeManifest(binary.LittleEndian.AppendUint64(bytes.Clone(body), xxh3.Hash(body)))
		if err != nil {
			return
		}
		if again, err := decodeManifest(m.encode()); err != nil || !reflect.DeepEqual(m, again) {
			t.Fatalf("%+v became %+v, %v", m, again, err)
		}
	})
}
