package segment

import (
	"encoding/binary"

	"github.com/zeebo/xxh3"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// Checksums is the checksum table of one chunk. It has an entry for each block:
// the low four bytes of the block's XXH3-64, or zero if it was never written.
type Checksums []byte

const sumSize = 4

func (t Checksums) entries(offset int64, length int) []byte {
	return t[offset/BlockSize*sumSize:][:length/BlockSize*sumSize]
}

// Record notes the checksums of the blocks at offset in the chunk.
func (t Checksums) Record(offset int64, data []byte) {
	for sums := t.entries(offset, len(data)); len(sums) > 0; sums, data = sums[sumSize:], data[BlockSize:] {
		binary.LittleEndian.PutUint32(sums, uint32(xxh3.Hash(data[:BlockSize])))
	}
}

// Mismatches lists the offsets in data of the blocks that are wrong.
func (t Checksums) Mismatches(offset int64, data []byte) (wrong []int) {
	sums := t.entries(offset, len(data))
	for at := 0; at < len(data); at, sums = at+BlockSize, sums[sumSize:] {
		if binary.LittleEndian.Uint32(sums) != uint32(xxh3.Hash(data[at:at+BlockSize])) {
			wrong = append(wrong, at)
		}
	}
	return wrong
}

func (t Checksums) Hash() uint64 { return xxh3.Hash(t) }

// RingOfTables is the tables that a new chunk ends with: its own, and those of
// the slots after it. So a chunk that survives alone can still be verified.
func RingOfTables(slot int, p *Profile) []uint8 {
	holds := make([]uint8, p.TablesPerChunk())
	for i := range holds {
		holds[i] = uint8((slot + i) % p.Columns)
	}
	return holds
}

// tablesBuffer copies every table into aligned memory, with zeros for those
// that are not loaded, and one more of zeros at the end.
func (seg *Segment) tablesBuffer() *array.Buffer {
	size := seg.Profile.Geometry.TableBytes()
	buffer := array.NewBuffer((len(seg.Slots) + 1) * size)
	clear(buffer.Bytes())
	for i := range seg.Slots {
		if t := seg.Slots[i].Table.Load(); t != nil {
			copy(buffer.Bytes()[i*size:], *t)
		}
	}
	return buffer
}

// appendTrailer adds the writes of the tables that end a slot's chunk.
func (seg *Segment) appendTrailer(transfers []Transfer, slot int, tables *array.Buffer) []Transfer {
	for place := range seg.Slots[slot].Holds {
		transfers = append(transfers, seg.tableWrite(slot, place, tables))
	}
	return transfers
}

func (seg *Segment) tableWrite(slot, place int, tables *array.Buffer) Transfer {
	size := seg.Profile.Geometry.TableBytes()
	held := min(int(seg.Slots[slot].Holds[place]), len(seg.Slots))
	return Transfer{Slot: slot, Offset: seg.TableOffset(place), Data: tables.Bytes()[held*size:][:size], Buffer: tables}
}

func (seg *Segment) TableOffset(place int) int64 {
	return seg.Profile.Geometry.TablesOffset() + int64(place*seg.Profile.Geometry.TableBytes())
}

// stripeSums calls each with the table entries of every cell of a stripe, in
// the order of the cells.
func (seg *Segment) stripeSums(stripe int, each func(entries []byte)) {
	p := seg.Profile
	for cell := range p.Cells() {
		slot, offset := p.Geometry.Place(stripe, cell)
		each(seg.Slots[slot].Table.Load().entries(offset, p.Cell))
	}
}

// stageSums keeps the checksums of an open segment's new stripes in the
// metadata store, as one run of bytes cut into values keyed by their offset.
func stageSums(tx *metadata.Tx, seg *Segment, from, to int) {
	if from == to {
		return
	}
	size := seg.Profile.DiskBytes() / BlockSize * sumSize
	sums := make([]byte, 0, int64(to-from)*size)
	for stripe := from; stripe < to; stripe++ {
		seg.stripeSums(stripe, func(entries []byte) { sums = append(sums, entries...) })
	}
	var key keys.Buffer
	for at := 0; at < len(sums); at += tailPiece {
		tx.Put(key.Within(metadata.TableOpenSums, seg.ID, int64(from)*size+int64(at)), sums[at:min(at+tailPiece, len(sums))])
	}
}

// restoreSums undoes stageSums, and returns for how many stripes.
func restoreSums(tx *metadata.Tx, seg *Segment) int {
	var sums []byte
	var key keys.Buffer
	prefix := key.Segment(metadata.TableOpenSums, seg.ID)
	tx.Scan(prefix, prefix, func(key, value []byte) bool {
		at, ok := keys.PlaceOfKey(key)
		if ok = ok && at == int64(len(sums)); ok {
			sums = append(sums, value...)
		}
		return ok
	})
	stripes := min(len(sums)/int(seg.Profile.DiskBytes()/BlockSize*sumSize), seg.Profile.Geometry.Stripes())
	for stripe := range stripes {
		seg.stripeSums(stripe, func(entries []byte) { sums = sums[copy(entries, sums):] })
	}
	return stripes
}
