package mark

import (
	"bytes"
	"hash/crc32"

	"github.com/google/uuid"

	"github.com/ecfs/ecfs/array/internal/label"
)

// A Receipt records that a disk's margins were seen to hold no signature, so
// that one which is found there later is new. It cannot be part of the table,
// which is the first thing that mkfs destroys.
//
//	| magic 8 | disk 16 | end 8 | CRC-32 of those, 4 | zeros, to a block |
type Receipt struct {
	Disk uuid.UUID
	End  int64 // of the device, if the bytes before it were free too; or else 0
}

const (
	receiptMagic = "ecfsmark"
	receiptEnd   = 24
	receiptCRC   = 32
)

// ReceiptOffsets returns the places of the two copies: the last block of each
// slot at the head, which the largest label does not reach.
func ReceiptOffsets() []int64 {
	slots := label.Head.Slots(0)
	return []int64{slots[0] + label.SlotSize - label.BlockSize, slots[1] + label.SlotSize - label.BlockSize}
}

// Block returns one copy.
func (r Receipt) Block() []byte {
	b := le.AppendUint64(append([]byte(receiptMagic), r.Disk[:]...), uint64(r.End))
	b = le.AppendUint32(b, crc32.ChecksumIEEE(b))
	return append(b, make([]byte, label.BlockSize-len(b))...)
}

// ParseReceipt returns the given disk's receipt, or nil if block is not one.
func ParseReceipt(block []byte, disk uuid.UUID) *Receipt {
	if len(block) < label.BlockSize {
		return nil
	}
	r := &Receipt{disk, int64(le.Uint64(block[receiptEnd:]))}
	if !bytes.HasPrefix(block, r.Block()[:receiptCRC+4]) {
		return nil
	}
	return r
}
