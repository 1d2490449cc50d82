package array

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/ecfs/ecfs/array/internal/label"
	"github.com/ecfs/ecfs/array/internal/mark"
	"github.com/ecfs/ecfs/array/internal/signature"
)

// Signatures are looked for at the ends of a member and of its mark's partition.
const (
	headWindow = mark.PartitionStart + signature.Span
	// Those at the end lie within 128 KiB of it; ZFS, which reaches further, is at the start too.
	tailWindow = mark.TailSize + 128<<10
	// blkidWait is ample, since blkid is shown only memory.
	blkidWait = 10 * time.Second
)

// margins are what a member holds outside its labels and chunks. The chunks are
// never searched for signatures, since a user's file may look like anything.
type margins struct {
	holds  string  // what other software has put there since it joined; "" if nothing
	free   bool    // they may bear the mark
	wiped  bool    // they bore the mark, and something else has written over it
	silent bool    // a read of them was given up, so nothing else is known
	repair []patch // what would mend bad sectors and bring the mark up to date, in the order of writing
}

// patch is the same bytes for one or more places on a disk.
type patch struct {
	offsets []int64
	data    []byte
}

// window is a part of a margin. What could not be read is zeros.
type window struct {
	offset int64
	raw    []byte
	others []byte // raw, without the signatures of the mark
	marked bool
	// plain is set if it holds only zeros and the mark, so that no search is needed.
	plain      bool
	unreadable []int64 // blocks
	err        error
}

// readWindow goes on past a few bad sectors, which may each take seconds.
func readWindow(read label.ReadFunc, offset int64, disk uuid.UUID, lengths ...int) window {
	w := window{offset: offset}
	var parts [][]byte
	start := offset
	for _, length := range lengths {
		part, err := read(start, length)
		if err != nil {
			part = make([]byte, length)
			for at := 0; at < length && len(w.unreadable) < 4; at += BlockSize {
				block, err := read(start+int64(at), BlockSize)
				if copy(part[at:], block); err != nil {
					w.err, w.unreadable = err, append(w.unreadable, start+int64(at))
				}
			}
		}
		parts, start = append(parts, part), start+int64(length)
	}
	w.raw = bytes.Join(parts, nil)
	w.others = bytes.Clone(w.raw)
	w.marked = mark.Conceal(w.others, offset, disk)
	return w
}

// readReceipt also reports whether both copies are alike.
func readReceipt(read label.ReadFunc, disk uuid.UUID) (receipt *mark.Receipt, whole bool) {
	var copies []*mark.Receipt
	for _, offset := range mark.ReceiptOffsets() {
		block, _ := read(offset, BlockSize) // The other copy may do.
		copies = append(copies, mark.ParseReceipt(block, disk))
	}
	return cmp.Or(copies...), !slices.Contains(copies, nil) && *copies[0] == *copies[1]
}

// pastLabels returns where the last label slot of a disk ends.
func pastLabels(recordedSize int64) int64 { return label.Tail.Slots(recordedSize)[1] + label.SlotSize }

// inspection is the bytes from which a member's margins are judged.
type inspection struct {
	table         mark.Table // as it should be
	end, recorded int64      // of the device now, and as its label has it
	head, tail    window
	receipt       *mark.Receipt
	wholeReceipt  bool
	askBlkid      bool
}

// inspectMargins reads the margins of the member with the given UUID, recorded size and array's name.
func inspectMargins(read label.ReadFunc, info DeviceInfo, disk uuid.UUID, recordedSize int64, name string) margins {
	if info.Kind == Directory || info.Size < 2*label.Margin {
		return margins{}
	}
	in := inspection{end: label.Usable(info.Size), recorded: label.Usable(recordedSize), askBlkid: info.Bus == nil}
	in.table = mark.Table{Disk: disk, Array: name, Size: in.end, Sector: min(sectorSize(info), BlockSize)}
	// Most signatures are in the first part, so a slow sector further on hides few.
	in.head = readWindow(read, 0, disk, mark.HeadSize, headWindow-mark.HeadSize)
	in.receipt, in.wholeReceipt = readReceipt(read, disk)
	// The end of a device that has shrunk much lies among its labels or chunks.
	if in.end-tailWindow >= pastLabels(recordedSize) {
		in.tail = readWindow(read, in.end-tailWindow, disk, tailWindow)
	}
	in.head.plain = mark.Begun(in.head.raw, in.table.Head()) && mark.Blank(in.head.raw[mark.HeadSize:])
	if markAt := tailWindow - mark.TailSize; in.tail.raw != nil {
		in.tail.plain = mark.Blank(in.tail.raw[:markAt]) && mark.Begun(in.tail.raw[markAt:], in.table.Tail())
	}
	m := margins{holds: in.newSignature(info.Size)}
	m.wiped = in.head.err == nil && !in.head.marked && (in.receipt != nil || in.tail.marked && in.overwritten())
	switch {
	case m.holds != "":
		return m
	case markable(info):
		m.repair, m.free = in.plan(info.Size)
	case m.wiped:
		// No new mark will end the call for a scrub, so the receipt must go.
		m.repair = []patch{{mark.ReceiptOffsets(), make([]byte, BlockSize)}}
	}
	m.repair = append(in.mendSectors(), m.repair...)
	return m
}

// mendSectors zeroes the blocks that could not be read. Nothing else rewrites
// them, and the drive would retry them whenever the disk enters service.
func (in *inspection) mendSectors() []patch {
	bad := in.head.unreadable
	if in.end <= in.recorded || in.receipt != nil && in.end == in.receipt.End {
		bad = slices.Concat(bad, in.tail.unreadable)
	}
	if len(bad) == 0 {
		return nil
	}
	return []patch{{bad, make([]byte, BlockSize)}}
}

// newSignature names what has been put on the disk since it joined.
func (in *inspection) newSignature(size int64) string {
	// A device that has changed size may have anything at its new end.
	if in.wasFree() {
		return in.identify(in.head.others, in.tailIf(in.tail.marked || in.receipt != nil && in.receipt.End == in.end), size)
	}
	// Identify knows what every release erases when a disk joins. On a disk that
	// was never marked, any other signature may be older than the array.
	return signature.Identify(in.head.others, in.tailIf(in.recorded == in.end), in.tail.offset, size)
}

// wasFree reports whether the margins are known to have held no signature once.
// A new filesystem may have spared any one of the three proofs.
func (in *inspection) wasFree() bool { return in.receipt != nil || in.head.marked || in.tail.marked }

// overwritten reports whether something that is no part of a mark lies in the table's place.
func (in *inspection) overwritten() bool { return !mark.Begun(in.head.raw, in.table.Head()) }

func (in *inspection) tailIf(wanted bool) []byte {
	if wanted {
		return in.tail.others
	}
	return nil
}

// identify looks at the disk, and then inside the partition. Either end may be nil.
func (in *inspection) identify(head, tail []byte, size int64) string {
	if holds := in.name(signature.Ends{Head: head, Tail: tail, TailOffset: in.tail.offset, Size: size}); holds != "" {
		return holds
	}
	head = head[min(len(head), mark.PartitionStart):]
	partition := signature.Ends{Head: head, Tail: tail, TailOffset: in.tail.offset - mark.PartitionStart, Size: mark.PartitionSize(in.end)}
	if holds := in.name(partition); holds != "" {
		return holds + " in its partition"
	}
	return ""
}

// name knows every format for which creation would refuse a disk.
func (in *inspection) name(ends signature.Ends) string {
	if (ends.Head == nil || in.head.plain) && (ends.Tail == nil || in.tail.plain) {
		return ""
	}
	holds := ends.Name()
	if holds == "" && in.askBlkid {
		ctx, cancel := context.WithTimeout(context.Background(), blkidWait)
		defer cancel()
		holds, _ = ends.AskBlkid(ctx) // If it fails, it might as well not be installed.
	}
	return holds
}

// plan returns the writes that the mark needs, and whether the margins are free for it.
func (in *inspection) plan(size int64) (repair []patch, free bool) {
	head, tail := in.table.Head(), in.table.Tail()
	var oldTail []byte
	tailFree := in.tail.raw != nil && in.identify(nil, in.tail.others, size) == ""
	if tailFree {
		oldTail = in.tail.raw[tailWindow-mark.TailSize:]
		owned := in.receipt != nil && in.end <= max(in.recorded, in.receipt.End)
		tailFree = owned || in.tail.err == nil && (in.tail.marked || mark.Begun(oldTail, tail))
	}
	if !in.wasFree() && (!tailFree || in.head.err != nil || !mark.Begun(in.head.raw, head) || in.identify(in.head.others, nil, size) != "") {
		return nil, false
	}
	receipt := mark.Receipt{Disk: in.table.Disk}
	if tailFree {
		if receipt.End = in.end; !bytes.Equal(oldTail, tail) {
			repair = append(repair, patch{[]int64{in.end - mark.TailSize}, tail})
		}
	}
	if !bytes.HasPrefix(in.head.raw, head) {
		repair = append(repair, patch{[]int64{0}, head})
	}
	// The receipt comes last, so that one without a mark shows that the mark was wiped.
	if !in.wholeReceipt || *in.receipt != receipt {
		repair = append(repair, patch{mark.ReceiptOffsets(), receipt.Block()})
	}
	return repair, true
}
