package signature

import (
	"slices"
	"strings"
	"testing"
)

func TestSearch(t *testing.T) {
	const size = 8<<20 + 1536
	for _, test := range []struct {
		want   string
		offset int64
		bytes  string
	}{
		{"VMFS", 0x100000, "\x0d\xd0\x01\xc0"},
		{"DRBD", 0x7ff03c, "\x83\x74\x02\x6d"},
		{"DRBD", size - 0x1000 + 0x3c, "\x83\x74\x02\x6b"},
		{"NVIDIA", size - 0x400, "NVIDIA"},
		{"Promise", size - 63*0x200, "Promise Technology, Inc."},
		{"OCFS2", 0x400, "OCFSV2"},
		{"XFS log", 0x3fe00, "\xfe\xed\xba\xbe"},
		{"LUKS", 0x400000, "SKUL\xba\xbe"},
		{"swap", 0x1ff6, "SWAPSPACE2"},
	} {
		disk := make([]byte, size)
		read := func(off int64, n int) []byte { return disk[off : off+int64(n)] }
		if what, found := Search(read, size); what != "" || found != nil {
			t.Fatalf("a blank disk holds %q at %v", what, found)
		}
		copy(disk[test.offset:], test.bytes)
		what, found := Search(read, size)
		if !strings.Contains(what, test.want) || !slices.Equal(found, []Range{{test.offset, int64(len(test.bytes))}}) {
			t.Errorf("%s: got %q at %v", test.want, what, found)
		}
	}
}

func TestSearchStaysWithinASmallDisk(t *testing.T) {
	for _, size := range []int64{0, 511, 4096, 1 << 20} {
		Search(func(off int64, n int) []byte {
			if off < 0 || off+int64(n) > size {
				t.Errorf("read %d bytes at %d of %d", n, off, size)
			}
			return nil
		}, size)
	}
}
