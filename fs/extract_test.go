package fs

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild"
)

func (x *fixture) extract(path, dir string, wantFailed ...string) ExtractReport {
	x.t.Helper()
	report, err := x.Extract(x.t.Context(), path, dir)
	must(x.t, err)
	var failed []string
	for _, problem := range report.Failed {
		failed = append(failed, problem.Path)
	}
	if slices.Sort(failed); !slices.Equal(failed, wantFailed) {
		x.t.Fatalf("failed: %q; want %q", report.Failed, wantFailed)
	}
	return report
}

func lstat(t *testing.T, path ...string) (st unix.Stat_t) {
	t.Helper()
	must(t, unix.Lstat(filepath.Join(path...), &st))
	return st
}

func requireContent(t *testing.T, want []byte, path ...string) {
	t.Helper()
	if got, err := os.ReadFile(filepath.Join(path...)); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("%v holds %d other bytes: %v", path, len(got), err)
	}
}

func requireNames(t *testing.T, dir string, want ...string) {
	t.Helper()
	var got []string
	entries, err := os.ReadDir(dir)
	for _, e := range entries {
		got = append(got, e.Name())
	}
	if !slices.Equal(got, want) {
		t.Fatalf("%s holds %q, %v; want %q", dir, got, err, want)
	}
}

func TestExtractKeepsAttributesLinksAndHoles(t *testing.T) {
	x := newFixture(t)
	must(t, x.MkdirAll("d/many", 0o750))
	for i := range stepRecords + 1 {
		x.file(x.ino("d/many"), fmt.Sprint(i))
	}
	data := randomBytes(1, 2*pieceSize+5)
	must(t, x.WriteFile("d/f\n\xff", data, 0o644))
	file, sparse := x.ino("d/f\n\xff"), x.file(root, "sparse")
	x.write(sparse, 8<<20, []byte("middle"))
	must(t, errOf(x.SetAttr(sparse, Change{Fields: SetSize, Size: 16 << 20})))
	must(t, errOf(x.Link(file, root, "link")))
	must(t, x.SetXattr(file, "user.note", []byte("kept"), XattrOptions{}))
	must(t, x.SetXattr(file, accessACLName, makeACL(tagOwner, 4, tagUser, 6, tagOwningGroup, 4, tagMask, 6, tagOther, 0), XattrOptions{}))
	x.make(root, "symlink", syscall.S_IFLNK)
	x.make(root, "fifo", syscall.S_IFIFO|0o640)
	owner := uint32(os.Geteuid())
	if owner == 0 {
		owner = 70_000
	}
	must(t, errOf(x.SetAttr(file, Change{Fields: SetMode, Mode: 0o4451})))
	paths := []string{"d", "d/f\n\xff", "link", "symlink", "fifo", "sparse"}
	for _, path := range paths {
		must(t, errOf(x.SetAttr(x.ino(path), Change{
			Fields: SetUID | SetGID | SetMtime, UID: owner, GID: uint32(os.Getegid()), Mtime: metadata.Timestamp{Sec: -5, Nsec: 7},
		})))
	}
	x.reopen(rebuild.Options{ReadOnly: true}, 1, 4)
	out := filepath.Join(t.TempDir(), "new", "out")
	if report := x.extract("/", out); report.Files != stepRecords+6 || report.Directories != 2 {
		t.Fatalf("%+v", report)
	}

	for _, path := range paths {
		got, want := lstat(t, out, path), x.attr(x.ino(path))
		if got.Mode != want.Mode || got.Uid != owner || got.Mtim != (unix.Timespec{Sec: -5, Nsec: 7}) {
			t.Errorf("%q: got %+v, want %+v", path, got, want)
		}
	}
	requireContent(t, data, out, "link")
	requireContent(t, x.content(sparse), out, "sparse")
	note := make([]byte, 4)
	must(t, errOf(unix.Getxattr(filepath.Join(out, "link"), "user.note", note)))
	must(t, errOf(unix.Getxattr(filepath.Join(out, "link"), accessACLName, nil)))
	target, _ := os.Readlink(filepath.Join(out, "symlink"))
	if links, blocks := lstat(t, out, "link").Nlink, lstat(t, out, "sparse").Blocks; links != 2 || blocks > 1000 || string(note) != "kept" || target != "target" {
		t.Fatalf("%d links, %d blocks, attribute %q, target %q", links, blocks, note, target)
	}
}

func TestExtractTakesOneFileOrDirectoryAndReplacesNothing(t *testing.T) {
	x := newFixture(t)
	must(t, x.MkdirAll("a/b", 0o755))
	must(t, x.WriteFile("a/b/f", []byte("new"), 0o644))
	out := t.TempDir()
	x.extract("./a/b/f", out)
	x.extract("/a/", out)
	requireNames(t, out, "b", "f")
	must(t, os.WriteFile(filepath.Join(out, "f"), []byte("mine"), 0))
	x.extract("a/b", out, "/a/b/f")
	requireContent(t, []byte("mine"), out, "f")
	wantErr(t, "no such path", errOf(x.Extract(t.Context(), "a/c", out)), syscall.ENOENT)
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	wantErr(t, "cancelled", errOf(x.Extract(cancelled, "/", t.TempDir())), context.Canceled)
}

func TestExtractStaysInsideItsTarget(t *testing.T) {
	x := newFixture(t)
	home := t.TempDir()
	outside, out := filepath.Join(home, "outside"), filepath.Join(home, "out")
	must(t, os.Mkdir(outside, 0o700))
	must(t, os.Mkdir(out, 0o700))
	before := lstat(t, outside)

	// Links that lie in the target already.
	must(t, os.Symlink(outside, filepath.Join(out, "dir")))
	must(t, os.Symlink(filepath.Join(outside, "f"), filepath.Join(out, "file")))
	dir, file := x.dir(root, "dir"), x.file(root, "file")
	x.file(dir, "f")
	// A link and a directory under one name, names that climb, and a loop.
	must(t, errOf(x.Create(root, "twice", NewFile{Mode: syscall.S_IFLNK, Target: outside})))
	second, loop := x.dir(root, "second"), x.dir(root, "loop")
	x.file(second, "f")
	x.tamper(func(tx *metadata.Tx) {
		e, _ := tx.Entry(root, "second")
		tx.DeleteEntry(root, e)
		e.Name = "twice"
		tx.PutEntry(root, e)
		for i, name := range []string{"..", "../outside/f", filepath.Join(outside, "f")} {
			tx.PutEntry(root, metadata.Entry{Name: name, Ino: file, Type: syscall.S_IFREG, Cookie: uint64(100 + i)})
		}
		tx.PutEntry(loop, metadata.Entry{Name: "self", Ino: loop, Type: syscall.S_IFDIR, Cookie: 100})
	})
	x.extract("/", out, "/", "/", "/", "/dir", "/file", "/loop/self", "/twice")
	requireNames(t, home, "out", "outside")
	if after := lstat(t, outside); after.Ctim != before.Ctim {
		t.Fatalf("%+v became %+v", before, after)
	}
	requireNames(t, outside)
}

func TestExtractGoesOnPastInvalidRecords(t *testing.T) {
	x := newFixture(t)
	must(t, x.MkdirAll("d", 0o755))
	for _, name := range []string{"d/f", "inode", "listing", "name", "whole"} {
		must(t, x.WriteFile(name, []byte(name), 0o644))
	}
	dir, inode := x.ino("d"), x.ino("inode")
	x.tamper(func(tx *metadata.Tx) {
		junk := []byte{0xee}
		listed, _ := tx.Entry(root, "listing")
		tx.Put(metadata.AppendFileKey(nil, dir, metadata.KindInode), junk)
		tx.Put(metadata.AppendFileKey(nil, inode, metadata.KindInode), junk)
		tx.Put(append(metadata.AppendFileKey(nil, root, metadata.KindListing), 0, 0, 0, 0, 0, 0, 0, byte(listed.Cookie)), junk)
		tx.Put(append(metadata.AppendFileKey(nil, root, metadata.KindName), "name"...), junk)
	})
	out := t.TempDir()
	x.extract("/", out, "/inode")
	for _, name := range []string{"d/f", "listing", "name", "whole"} {
		requireContent(t, []byte(name), out, name)
	}
}

func TestExtractSetsAsideTheRestOfADamagedFile(t *testing.T) {
	x := newFixture(t)
	data := randomBytes(1, 4*pieceSize)
	must(t, x.WriteFile("film", data, 0o644))
	must(t, x.WriteFile("film.partial", nil, 0o644))
	x.reopen(rebuild.Options{ReadOnly: true}, 0, 1, 2)
	out := t.TempDir()
	x.extract("/", out, "/film")
	requireNames(t, out, "film.1.partial", "film.partial")
	got, err := os.ReadFile(filepath.Join(out, "film.1.partial"))
	must(t, err)
	saved := 0
	for off := 0; off < len(data); off += 4096 {
		if block := got[off:][:4096]; bytes.Equal(block, data[off:][:4096]) {
			saved += 4096
		} else if !bytes.Equal(block, make([]byte, 4096)) {
			t.Fatalf("wrong bytes at %d", off)
		}
	}
	if saved < len(data)/4 || saved == len(data) {
		t.Fatalf("half of the disks gave %d of %d bytes", saved, len(data))
	}
}
