package index

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"reflect"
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
	folder, err := Lock(t.TempDir())
	check(t, err)
	t.Cleanup(folder.Unlock)
	pages, err := folder.Reset()
	check(t, err)
	return folder, pages
}

func storePage(t *testing.T, p *Pages, id uint64) {
	t.Helper()
	check(t, p.Store([]uint64{id}, [][]byte{bytes.Repeat([]byte{byte(id)}, 100)}, nil))
}

func TestOnlyWritingEndsTheTrust(t *testing.T) {
	folder, pages := newPages(t)
	storePage(t, pages, 1)
	check(t, pages.Seal([]byte("note")))
	for _, write := range []bool{false, true} {
		pages, note, err := folder.Open()
		if check(t, err); string(note) != "note" {
			t.Fatalf("the note is %q", note)
		}
		if write {
			storePage(t, pages, 2)
		}
		pages.Close()
	}
	if _, _, err := folder.Open(); !errors.Is(err, ErrUnsealed) {
		t.Fatal(err)
	}
}

func TestManyMountsLeaveFewFiles(t *testing.T) {
	folder, pages := newPages(t)
	const mounts = fileSlack/2 + 4
	for id := range uint64(mounts) {
		storePage(t, pages, id)
		check(t, pages.Seal(nil))
		var err error
		pages, _, err = folder.Open()
		check(t, err)
	}
	defer pages.Close()
	if files, err := filepath.Glob(filepath.Join(folder.Path(), "*", "*")); err != nil || len(files) > fileSlack/2 {
		t.Fatalf("%d files, %v", len(files), err)
	}
	for id := range uint64(mounts) {
		if page, err := pages.Load(id, nil); err != nil || !bytes.Equal(page, bytes.Repeat([]byte{byte(id)}, 100)) {
			t.Fatalf("page %d: %v", id, err)
		}
	}
}

func TestResetDeletesOnlyItsOwnFiles(t *testing.T) {
	folder, pages := newPages(t)
	storePage(t, pages, 1)
	check(t, pages.Seal(nil))
	check(t, os.WriteFile(filepath.Join(folder.Path(), "notes.txt"), nil, 0o600))
	_, err := folder.Reset()
	check(t, err)
	if left, err := os.ReadDir(folder.Path()); err != nil || len(left) != 1 || left[0].Name() != "notes.txt" {
		t.Fatalf("%v, %v", left, err)
	}
}

func FuzzManifest(f *testing.F) {
	seed := (&manifest{1, 100, []fileSum{{"000001.vlog", 100, 7}}, map[uint64]place{3: {1, 100}}, []byte("note")}).encode()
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
