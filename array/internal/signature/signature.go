// Package signature recognises what other software keeps on a disk.
package signature

import "bytes"

// Span is how much of each end of a disk Identify looks at.
const Span = 256 << 10

const kib = 1 << 10

type mark struct {
	what   string
	offset int64
	magic  string
}

const (
	mdMagic   = "\xfc\x4e\x2b\xa9"
	raid      = "a Linux RAID member"
	lvm       = "an LVM physical volume"
	gpt       = "a GPT partition table"
	swap      = "swap space"
	bcacheTag = "\xc6\x85\x73\xf6\x4e\x1a\x45\xca\x82\x65\xf5\x7f\x48\xba\x6d\x81"
)

// Containers come before what they may contain, and short marks last.
var headMarks = []mark{
	{raid, 0, mdMagic},
	{raid, 4 * kib, mdMagic},
	{"a LUKS volume", 0, "LUKS\xba\xbe"},
	{"a LUKS volume", 16 * kib, "SKUL\xba\xbe"},
	{"a BitLocker volume", 3, "-FVE-FS-"},
	{lvm, 0, "LABELONE"},
	{lvm, 512, "LABELONE"},
	{lvm, 1024, "LABELONE"},
	{lvm, 1536, "LABELONE"},
	{"a bcache device", 4*kib + 24, bcacheTag},
	{"a bcachefs filesystem", 4*kib + 24, "\xc6\x85\x73\xf6\x66\xce\x90\xa9\xd9\x6a\x60\xcf\x80\x3d\xf7\xef"},
	{"a Ceph BlueStore device", 0, "bluestore block device"},
	{"a VDO volume", 0, "dmvdo001"},
	{"a QCOW image", 0, "QFI\xfb"},
	{gpt, 512, "EFI PART"},
	{gpt, 4 * kib, "EFI PART"},
	{"a btrfs filesystem", 64*kib + 64, "_BHRfS_M"},
	{"an XFS filesystem", 0, "XFSB"},
	{"an F2FS filesystem", kib, "\x10\x20\xf5\xf2"},
	{"an EROFS filesystem", kib, "\xe2\xe1\xf5\xe0"},
	{"a SquashFS filesystem", 0, "hsqs"},
	{"an NTFS filesystem", 3, "NTFS    "},
	{"an exFAT filesystem", 3, "EXFAT   "},
	{"a ReFS filesystem", 3, "ReFS\x00"},
	{"a FAT filesystem", 54, "FAT1"},
	{"a FAT filesystem", 82, "FAT32"},
	{"an APFS container", 32, "NXSB"},
	{"an HFS+ filesystem", kib, "H+\x00\x04"},
	{"an HFS+ filesystem", kib, "HX\x00\x05"},
	{"a JFS filesystem", 32 * kib, "JFS1"},
	{"a ReiserFS filesystem", 64*kib + 52, "ReIsEr"},
	{"a GFS2 filesystem", 64 * kib, "\x01\x16\x19\x70"},
	{"an OCFS2 filesystem", 8 * kib, "OCFSV2"},
	{"a UFS filesystem", 64*kib + 1372, "\x19\x01\x54\x19"},
	{"an ISO 9660 filesystem", 32*kib + 1, "CD001"},
	{"a UDF filesystem", 32*kib + 1, "BEA01"},
	{swap, 4*kib - 10, "SWAPSPACE2"},
	{swap, 16*kib - 10, "SWAPSPACE2"},
	{swap, 64*kib - 10, "SWAPSPACE2"},
	{"a hibernation image", 4*kib - 10, "S1SUSPEND"},
	{"an ext2, ext3 or ext4 filesystem", kib + 56, "\x53\xef"},
	{"a NILFS filesystem", kib + 6, "\x34\x34"},
	{"a Minix filesystem", kib + 16, "\x8f\x13"},
	{"a Minix filesystem", kib + 16, "\x7f\x13"},
	{"a Minix filesystem", kib + 24, "\x5a\x4d"},
	{"an MBR partition table", 510, "\x55\xaa"},
}

// tailMarks are placed by the size of the disk.
func tailMarks(size int64) []mark {
	return []mark{
		{raid, size&^(64*kib-1) - 64*kib, mdMagic},
		{raid, (size - 8*kib) &^ (4*kib - 1), mdMagic},
		{"an Intel RAID member", size - kib, "Intel Raid ISM Cfg Sig. "},
		{"a DDF RAID member", size - 512, "\xde\x11\xde\x11"},
		{gpt, size - 512, "EFI PART"},
		{gpt, size - 4*kib, "EFI PART"},
	}
}

// Identify names what a disk holds, or returns "". head is the start of the
// disk; tail starts at tailOffset.
func Identify(head, tail []byte, tailOffset, size int64) string {
	for _, m := range tailMarks(size) {
		if has(tail, m.offset-tailOffset, m.magic) {
			return m.what
		}
	}
	for _, m := range headMarks {
		if has(head, m.offset, m.magic) {
			return m.what
		}
	}
	// ZFS keeps a ring of uberblocks in the second half of its first label.
	for offset := int64(128 * kib); offset < 256*kib; offset += kib {
		if has(head, offset, "\x0c\xb1\xba\x00\x00\x00\x00\x00") || has(head, offset, "\x00\x00\x00\x00\x00\xba\xb1\x0c") {
			return "a ZFS pool member"
		}
	}
	return ""
}

func has(b []byte, offset int64, magic string) bool {
	return offset >= 0 && offset < int64(len(b)) && bytes.HasPrefix(b[offset:], []byte(magic))
}
