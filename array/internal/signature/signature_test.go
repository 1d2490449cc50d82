package signature

import "testing"

func TestIdentify(t *testing.T) {
	const size = 8<<20 + 1536
	for _, test := range []struct {
		want   string
		offset int
		bytes  string
	}{
		{"", 0, ""},
		{"", 3000, "some leftover text"},
		{"an MBR partition table", 0x1fe, "\x55\xaa"},
		{"a GPT partition table", 0x1fe, "\x55\xaaEFI PART"},
		{"a GPT partition table", size - 512, "EFI PART"},
		{"a Linux RAID member", 0x1000, "\xfc\x4e\x2b\xa9"},
		{"a Linux RAID member", 0x7f0000, "\xfc\x4e\x2b\xa9"},
		{"a Linux RAID member", 0x7fe000, "\xfc\x4e\x2b\xa9"},
		{"an LVM physical volume", 0x200, "LABELONE"},
		{"a LUKS volume", 0, "LUKS\xba\xbe"},
		{"a btrfs filesystem", 0x10040, "_BHRfS_M"},
		{"a ZFS pool member", 0x24000, "\x0c\xb1\xba"},
	} {
		disk := make([]byte, size)
		copy(disk[test.offset:], test.bytes)
		if got := Identify(disk[:Span], disk[size-Span:], size-Span, size); got != test.want {
			t.Errorf("%q at %#x: got %q, want %q", test.bytes, test.offset, got, test.want)
		}
	}
}

func FuzzIdentify(f *testing.F) {
	f.Add([]byte("XFSB"), int64(0), int64(4))
	f.Add([]byte{}, int64(-1), int64(1<<62))
	f.Fuzz(func(t *testing.T, data []byte, tailOffset, size int64) {
		if Identify(data, data, tailOffset, size) != "" && len(data) == 0 {
			t.Fatal("found something in nothing")
		}
	})
}
