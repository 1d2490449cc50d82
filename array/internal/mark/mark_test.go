package mark

import (
	"bytes"
	"slices"
	"testing"

	"github.com/google/uuid"

	"github.com/ecfs/ecfs/array/internal/signature"
)

const size = 64 << 20

func identify(head, tail []byte, disk uuid.UUID) string {
	head, tail = slices.Clone(head), slices.Clone(tail)
	Conceal(head, 0, disk)
	Conceal(tail, size-TailSize, disk)
	return signature.Identify(head, tail, size-TailSize, size)
}

func TestNoFlippedBitMakesTheMarkForeign(t *testing.T) {
	for _, sector := range []int64{512, 4096} {
		table := Table{uuid.NewSHA1(PartitionType, nil), size, sector, ""}
		head, tail := table.Head(), table.Tail()
		if signature.Identify(head, tail, size-TailSize, size) == "" {
			t.Fatal("the mark is no signature")
		}
		for _, part := range [][]byte{head[mbrEntries:minSector], head[sector:][:headerSize], head[2*sector:][:entrySize], tail[TailSize-sector:][:headerSize]} {
			for bit := range 8 * len(part) {
				part[bit/8] ^= 1 << (bit % 8)
				if holds := identify(head, tail, table.Disk); holds != "" {
					t.Fatalf("sectors of %d, bit %d of %d: taken for %s", sector, bit, 8*len(part), holds)
				}
				part[bit/8] ^= 1 << (bit % 8)
			}
		}
	}
}

func TestNoTornWriteMakesTheMarkForeign(t *testing.T) {
	disk := uuid.NewSHA1(PartitionType, nil)
	versions := [][]byte{make([]byte, HeadSize), Table{disk, size, 512, ""}.Head(), Table{disk, 2 * size, 512, "films"}.Head(), Table{disk, size, 4096, ""}.Head()}
	sectors := []int{0, 512, 1024, 4096, 8192} // all that are ever not blank
	for _, old := range versions {
		for _, newer := range versions {
			for written := range 1 << len(sectors) {
				torn := slices.Clone(old)
				for i, at := range sectors {
					if written>>i&1 == 1 {
						copy(torn[at:at+minSector], newer[at:])
					}
				}
				if holds := identify(torn, nil, disk); holds != "" {
					t.Fatalf("with sectors %05b written: taken for %s", written, holds)
				}
			}
		}
	}
}

func TestReceiptIsOfOneDisk(t *testing.T) {
	receipt := Receipt{uuid.New(), size}
	block := receipt.Block()
	if got := ParseReceipt(block, receipt.Disk); got == nil || *got != receipt {
		t.Fatalf("read back as %v", got)
	}
	if ParseReceipt(block, uuid.New()) != nil {
		t.Fatal("it passes for another disk's")
	}
	if block[receiptEnd]++; ParseReceipt(block, receipt.Disk) != nil {
		t.Fatal("damage goes unnoticed")
	}
}

func FuzzConceal(f *testing.F) {
	disk := uuid.NewSHA1(PartitionType, nil)
	f.Add(Table{disk, size, 512, ""}.Head(), int64(0))
	f.Add(Table{disk, size, 4096, ""}.Tail(), int64(size-TailSize))
	f.Fuzz(func(t *testing.T, data []byte, offset int64) {
		concealed := slices.Clone(data)
		if !Conceal(concealed, offset, disk) && offset != 0 && !bytes.Equal(concealed, data) {
			t.Fatal("it changed bytes that are no mark")
		}
	})
}
