package stripe

import (
	"encoding/binary"

	"github.com/zeebo/xxh3"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
)

// A table has a checksum for each block of a chunk: the low four bytes of the
// block's XXH3-64. Blocks that were never written have zero.
type table []byte

const sumSize = 4

func (t table) entries(offset int64, length int) []byte {
	return t[offset/blockSize*sumSize:][:length/blockSize*sumSize]
}

// record notes the checksums of the blocks at offset in the chunk.
func (t table) record(offset int64, data []byte) {
	for sums := t.entries(offset, len(data)); len(sums) > 0; sums, data = sums[sumSize:], data[blockSize:] {
		binary.LittleEndian.PutUint32(sums, uint32(xxh3.Hash(data[:blockSize])))
	}
}

// mismatches lists the offsets in data of the blocks that are wrong.
func (t table) mismatches(offset int64, data []byte) (wrong []int) {
	sums := t.entries(offset, len(data))
	for at := 0; at < len(data); at, sums = at+blockSize, sums[sumSize:] {
		if binary.LittleEndian.Uint32(sums) != uint32(xxh3.Hash(data[at:at+blockSize])) {
			wrong = append(wrong, at)
		}
	}
	return wrong
}

func (t table) hash() uint64 { return xxh3.Hash(t) }

// ringOfTables is the tables that a new chunk ends with: its own, and those of
// the slots after it. So a chunk that survives alone can still be verified.
func ringOfTables(slot int, p *profile) []uint8 {
	holds := make([]uint8, p.TablesPerChunk())
	for i := range holds {
		holds[i] = uint8((slot + i) % p.columns)
	}
	return holds
}

// tablesBuffer copies every table into aligned memory, with zeros for those
// that are not loaded, and one more of zeros at the end.
func (seg *segment) tablesBuffer() *array.Buffer {
	size := seg.profile.geometry.TableBytes()
	buffer := array.NewBuffer((len(seg.slots) + 1) * size)
	clear(buffer.Bytes())
	for i := range seg.slots {
		if t := seg.slots[i].table.Load(); t != nil {
			copy(buffer.Bytes()[i*size:], *t)
		}
	}
	return buffer
}

// appendTrailer adds the writes of the tables that end a slot's chunk.
func (seg *segment) appendTrailer(transfers []transfer, slot int, tables *array.Buffer) []transfer {
	for place := range seg.slots[slot].holds {
		transfers = append(transfers, seg.tableWrite(slot, place, tables))
	}
	return transfers
}

func (seg *segment) tableWrite(slot, place int, tables *array.Buffer) transfer {
	size := seg.profile.geometry.TableBytes()
	held := min(int(seg.slots[slot].holds[place]), len(seg.slots))
	return transfer{slot: slot, offset: seg.tableOffset(place), data: tables.Bytes()[held*size:][:size], buffer: tables}
}

func (seg *segment) tableOffset(place int) int64 {
	return seg.profile.geometry.TablesOffset() + int64(place*seg.profile.geometry.TableBytes())
}

// stripeSums calls each with the table entries of every cell of a stripe, in
// the order of the cells.
func (seg *segment) stripeSums(stripe int, each func(entries []byte)) {
	p := seg.profile
	for cell := range p.cells() {
		slot, offset := p.geometry.Place(stripe, cell)
		each(seg.slots[slot].table.Load().entries(offset, p.cell))
	}
}

// stageSums keeps the checksums of an open segment's new stripes in the
// metadata store, as one run of bytes cut into values keyed by their offset.
func stageSums(tx *metadata.Tx, seg *segment, from, to int) {
	if from == to {
		return
	}
	size := seg.profile.diskBytes() / blockSize * sumSize
	sums := make([]byte, 0, int64(to-from)*size)
	for stripe := from; stripe < to; stripe++ {
		seg.stripeSums(stripe, func(entries []byte) { sums = append(sums, entries...) })
	}
	var key keyBuffer
	for at := 0; at < len(sums); at += tailPiece {
		tx.Put(key.within(metadata.TableOpenSums, seg.id, int64(from)*size+int64(at)), sums[at:min(at+tailPiece, len(sums))])
	}
}

// restoreSums undoes stageSums, and returns for how many stripes.
func restoreSums(tx *metadata.Tx, seg *segment) int {
	var sums []byte
	var key keyBuffer
	prefix := key.segment(metadata.TableOpenSums, seg.id)
	tx.Scan(prefix, prefix, func(key, value []byte) bool {
		at, ok := placeOfKey(key)
		if ok = ok && at == int64(len(sums)); ok {
			sums = append(sums, value...)
		}
		return ok
	})
	stripes := min(len(sums)/int(seg.profile.diskBytes()/blockSize*sumSize), seg.profile.geometry.Stripes())
	for stripe := range stripes {
		seg.stripeSums(stripe, func(entries []byte) { sums = sums[copy(entries, sums):] })
	}
	return stripes
}
