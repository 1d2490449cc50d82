package signature

const (
	mib    = 1 << 20
	sector = 512
)

// A Range is where a signature lies on a disk.
type Range struct{ Offset, Length int64 }

// ReadFunc returns up to n bytes of a disk from off: fewer if they cannot be read.
type ReadFunc func(off int64, n int) []byte

// Search looks for the formats that Identify does not know, some of which lie
// far from both ends. It names the first, or returns "", and locates them all.
//
// The first release labelled such disks without erasing them, so on a member
// these signatures do not show that other software has taken it since.
func Search(read ReadFunc, size int64) (what string, found []Range) {
	for _, m := range append(firmwareRAIDMarks(size), otherMarks(size)...) {
		length := int64(len(m.magic))
		if m.offset < 0 || m.offset > size-length || string(read(m.offset, len(m.magic))) != m.magic {
			continue
		}
		if found == nil {
			what = m.what
		}
		found = append(found, Range{m.offset, length})
	}
	return what, found
}

// firmwareRAIDMarks are placed in sectors from the end, but for one.
func firmwareRAIDMarks(size int64) []mark {
	const highPoint = "a HighPoint RAID member"
	back := func(sectors int64) int64 { return (size/sector - sectors) * sector }
	marks := []mark{
		{"an LSI MegaRAID member", back(1), "$XIDE$"},
		{"an Adaptec RAID member", back(1), "\x37\xfc\x4d\x1e"},
		{"a Silicon Image RAID member", back(1) + 96, "\x00\x00\x00\x2f"},
		{"a JMicron RAID member", back(1), "JM"},
		{"a VIA RAID member", back(1), "\x55\xaa"},
		{"an NVIDIA RAID member", back(2), "NVIDIA"},
		{"a DDF RAID member", back(257), "\xde\x11\xde\x11"},
		{highPoint, back(11), "\xf3\x16\x78\x5a"},
		{highPoint, back(11), "\xfd\x16\x78\x5a"},
		{highPoint, 9*sector + 32, "\xf0\x16\x78\x5a"},
		{highPoint, 9*sector + 32, "\xfd\x16\x78\x5a"},
	}
	for _, sectors := range []int64{16, 63, 255, 256, 399, 591, 675, 735, 911, 951, 974, 991, 3087} {
		marks = append(marks, mark{"a Promise RAID member", back(sectors), "Promise Technology, Inc."})
	}
	return marks
}

func otherMarks(size int64) []mark {
	const (
		drbd    = "a DRBD device"
		stratis = "a Stratis pool member"
		ufs     = "a UFS filesystem"
	)
	marks := []mark{
		{"a VMFS volume member", mib, "\x0d\xd0\x01\xc0"},
		{"a VMFS filesystem", 2 * mib, "\x5e\xf1\xab\x2f"},
		{"a DRBD control volume", 0, "$DRBDmgr=q"},
		{"a DRBD proxy log", 0, "DRBDdlh*"},
		{stratis, sector + 4, "!Stra0tis"},
		{stratis, 9*sector + 4, "!Stra0tis"},
		{"an LVM snapshot", 0, "SnAp"},
		{"a dm-verity hash device", 0, "verity\x00\x00"},
		{"a dm-integrity volume", 0, "integrt\x00"},
		{"an Oracle ASM disk", 32, "ORCLDISK"},
		{"an OCFS filesystem", 8 * kib, "OracleCFS"},
		{"a UBI volume", 0, "UBI#"},
		{"a UBIFS filesystem", 0, "\x31\x18\x10\x06"},
		{"a zonefs filesystem", 0, "SFOZ"},
		{"a VxFS filesystem", kib, "\xf5\xfc\x01\xa5"},
		{"a VxFS filesystem", 8 * kib, "\xa5\x01\xfc\xf5"},
		{"a ReiserFS filesystem", 8*kib + 52, "ReIsErFs"},
		{"a Reiser4 filesystem", 64 * kib, "ReIsEr4"},
		{"a cramfs filesystem", 0, "\x45\x3d\xcd\x28"},
		{"a cramfs filesystem", 0, "\x28\xcd\x3d\x45"},
		{"a romfs filesystem", 0, "-rom1fs-"},
		{"a Novell NSS pool", 4 * kib, "SPB5"},
		{"a Be filesystem", 32, "1SFB"},
		{"a Be filesystem", sector + 32, "1SFB"},
		{"a BFS filesystem", 0, "\xce\xfa\xad\x1b"},
		{"an HPFS filesystem", 8 * kib, "\x49\xe8\x95\xf9"},
	}
	// DRBD 8, 8.4 after a crash, and 9. It rounds the size down to 4 KiB; blkid does not.
	for _, magic := range []string{"\x83\x74\x02\x6b", "\x83\x74\x02\x6c", "\x83\x74\x02\x6d"} {
		marks = append(marks, mark{drbd, size&^(4*kib-1) - 4*kib + 60, magic})
		if size%(4*kib) != 0 {
			marks = append(marks, mark{drbd, size - 4*kib + 60, magic})
		}
	}
	// The superblock of OCFS2 is its third block, of whatever size.
	for _, offset := range []int64{kib, 2 * kib, 4 * kib} {
		marks = append(marks, mark{"an OCFS2 filesystem", offset, "OCFSV2"})
	}
	// LUKS2 can be opened from its second header alone.
	for offset := int64(32 * kib); offset <= 4*mib; offset *= 2 {
		marks = append(marks, mark{"a LUKS volume", offset, "SKUL\xba\xbe"})
	}
	for _, offset := range []int64{0, 8 * kib, 64 * kib, 256 * kib} {
		for _, magic := range []string{"\x54\x19\x01\x00", "\x00\x01\x19\x54", "\x19\x01\x54\x19", "\x19\x54\x01\x19"} {
			marks = append(marks, mark{ufs, offset + 1372, magic})
		}
	}
	for page := int64(4 * kib); page <= 64*kib; page *= 2 {
		marks = append(marks, mark{swap, page - 10, "SWAPSPACE2"}, mark{swap, page - 10, "SWAP-SPACE"})
		for _, magic := range []string{"S1SUSPEND", "S2SUSPEND", "ULSUSPEND", "LINHIB0001"} {
			marks = append(marks, mark{"a hibernation image", page - 10, magic})
		}
	}
	// The log is a ring, so a record may start in any sector.
	for offset := int64(0); offset < Span; offset += sector {
		marks = append(marks, mark{"an XFS log", offset, "\xfe\xed\xba\xbe"})
	}
	return marks
}
