package formats_test

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/zeebo/xxh3"
)

// relabel changes the body of a disk's labels, by docs/format/array.md alone.
func relabel(t *testing.T, path string, change func(body []byte) []byte) {
	t.Helper()
	const slot, sector, part = 128 << 10, 512, 500
	le := binary.LittleEndian
	disk, err := os.OpenFile(path, os.O_RDWR, 0)
	must(t, err)
	defer disk.Close()
	info, err := disk.Stat()
	must(t, err)
	for _, at := range []int64{512 << 10, 896 << 10, info.Size() - 1024<<10, info.Size() - 640<<10} {
		stored := make([]byte, slot)
		_, err := disk.ReadAt(stored, at)
		must(t, err)
		var body []byte
		for s := range slices.Chunk(stored, sector) {
			body = append(body, s[:part]...)
		}
		body = change(body[:le.Uint32(body[8:])])
		le.PutUint32(body[8:], uint32(len(body)))
		for s, rest := stored, body; len(rest) > 0 || len(s)%4096 != 0; s = s[sector:] {
			clear(s[:sector])
			rest = rest[copy(s[:part], rest):]
			le.PutUint64(s[part:], xxh3.Hash(body))
			le.PutUint32(s[part+8:], crc32.Checksum(s[:part+8], crc32.MakeTable(crc32.Castagnoli)))
		}
		_, err = disk.WriteAt(stored, at)
		must(t, err)
	}
}

func TestAFutureFormatIsRefusedByName(t *testing.T) {
	for name, change := range map[string]func([]byte) []byte{
		"version 77":          func(body []byte) []byte { return slices.Replace(body, 12, 13, 77) },
		`feature "snapshots"`: func(body []byte) []byte { return slices.Replace(body, 24, 25, []byte("\x01\x09\x00snapshots")...) },
	} {
		t.Run(name, func(t *testing.T) {
			a, _ := thaw(t, "damaged")
			for _, disk := range a.Disks {
				relabel(t, disk, change)
			}
			before, err := os.ReadFile(a.Disks[0])
			must(t, err)
			for _, command := range [][]string{
				slices.Concat([]string{"mount"}, a.Disks, []string{a.Dir}),
				slices.Concat([]string{"fsck", "--repair"}, a.Disks),
				slices.Concat([]string{"rebuild"}, a.Disks),
			} {
				if result := a.Try(command...); result.Code == 0 || !strings.Contains(result.Stderr, name) {
					t.Errorf("%s exits %d, and says %s", command[0], result.Code, result.Stderr)
				}
			}
			if after, err := os.ReadFile(a.Disks[0]); err != nil || !bytes.Equal(before, after) {
				t.Errorf("the disk was written to: %v", err)
			}
		})
	}
}
