package metadata

import (
	"bytes"
	"encoding/hex"
	"strings"
	"syscall"
	"testing"
)

func sampleInodes() []Inode {
	return []Inode{
		{
			Ino: 7, Mode: syscall.S_IFREG | 0o6751, UID: 1, GID: 4_000_000_000, Links: 3, Size: MaxFileSize, Mapped: 5,
			Atime: Timestamp{-1, 999_999_999}, Mtime: Timestamp{1 << 40, 2}, Ctime: Timestamp{3, 4}, Btime: Timestamp{5, 6},
			Profile: 9, XattrNames: 10, Trimming: true,
		},
		{Ino: 7, Mode: syscall.S_IFDIR, Parent: 6, NextCookie: 1 << 40},
		{Ino: 7, Mode: syscall.S_IFBLK, Rdev: 0xfedcba98},
	}
}

func TestInodeEncodingIsFrozen(t *testing.T) {
	want := "0101e98d" + "01000000" + "00286bee" + "03000000" + "0000000000000010" + "0500000000000000" +
		"ffffffffffffffffffc99a3b" + "000000000001000002000000" + "030000000000000004000000" + "050000000000000006000000" +
		"09000000" + "0a000000"
	if got := hex.EncodeToString(appendInode(nil, &sampleInodes()[0])); got != want {
		t.Fatalf("got  %s\nwant %s", got, want)
	}
	for _, n := range sampleInodes() {
		if got, err := DecodeInode(n.Ino, appendInode(nil, &n)); err != nil || got != n {
			t.Fatalf("%+v came back as %+v, %v", n, got, err)
		}
	}
}

func TestInvalidInodesAreRefusedByName(t *testing.T) {
	for reason, at := range map[string]int{"version": 0, "flags": 1, "file type": 3, "size": 23, "nanoseconds": 43} {
		value := appendInode(nil, &sampleInodes()[0])
		value[at] = 0xff
		if _, err := DecodeInode(7, value); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("with byte %d spoiled: got %v, want a word of %s", at, err, reason)
		}
	}
}

func FuzzNamespaceRecords(f *testing.F) {
	for _, n := range sampleInodes() {
		f.Add([]byte("name"), appendInode(nil, &n))
	}
	entry := []byte{namespaceVersion, 8, 2, 0, 0, 0, 0, 0, 0, 0, 3, 0, 0, 0, 0, 0, 0, 0}
	f.Add([]byte("name"), entry)
	f.Add([]byte("../name"), entry)
	f.Add([]byte{0, 0, 0, 0, 0, 0, 0, 3}, append(entry[:10:10], "a/b"...))
	f.Add(appendOrphanKey(nil, 2), []byte{namespaceVersion})
	f.Fuzz(func(t *testing.T, key, value []byte) {
		if n, err := DecodeInode(2, value); err == nil && !bytes.Equal(appendInode(nil, &n), value) {
			t.Errorf("%+v encodes to other bytes", n)
		}
		named, _ := DecodeName(string(key), value)
		listed, _ := DecodeListing(key, value)
		for _, name := range []string{named.Name, listed.Name} {
			if name == "." || name == ".." || strings.ContainsAny(name, "/\x00") {
				t.Errorf("an entry is named %q", name)
			}
		}
		if target, err := DecodeTarget(value); err == nil && (target == "" || len(target) > MaxTargetLength) {
			t.Errorf("a target is %d bytes long", len(target))
		}
		if c, err := decodeInodeCounters(value); err == nil && c.Next <= RootIno {
			t.Errorf("the next inode is %d", c.Next)
		}
		_, _ = DecodeXattr(string(key), value)
		_, _ = DecodeOrphan(key, value)
	})
}
