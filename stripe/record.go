package stripe

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/ecfs/ecfs/array"
)

// record is a segment's entry in the metadata store.
//
//	0         1       2         6            10        14      15       16
//	| version | flags | profile | chunk size | stripes | slots | tables | slot...
//
// and for each slot:
//
//	0      2       6       7        8            16
//	| disk | chunk | flags | origin | table hash | the slot of each table held...
type record struct {
	profile   ProfileID
	chunkSize int64
	stripes   int
	sealed    bool
	slots     []slotRecord
}

type slotRecord struct {
	chunk   array.Chunk
	missing bool
	origin  int
	hash    uint64
	holds   []uint8
}

const (
	recordVersion = 1
	recordHeader  = 16
	slotHeader    = 16
	flagSealed    = 1
	flagMissing   = 1

	// noTable marks a place in a chunk whose table is of no slot any more.
	noTable = 0xff
)

func flag(set bool, bit byte) byte {
	if set {
		return bit
	}
	return 0
}

func (r record) encode() []byte {
	tables := len(r.slots[0].holds)
	b := append(make([]byte, 0, recordHeader+len(r.slots)*(slotHeader+tables)), recordVersion, flag(r.sealed, flagSealed))
	b = binary.LittleEndian.AppendUint32(b, uint32(r.profile))
	b = binary.LittleEndian.AppendUint32(b, uint32(r.chunkSize))
	b = binary.LittleEndian.AppendUint32(b, uint32(r.stripes))
	b = append(b, byte(len(r.slots)), byte(tables))
	for _, s := range r.slots {
		b = binary.LittleEndian.AppendUint16(b, uint16(s.chunk.Disk))
		b = binary.LittleEndian.AppendUint32(b, s.chunk.Index)
		b = append(b, flag(s.missing, flagMissing), byte(s.origin))
		b = binary.LittleEndian.AppendUint64(b, s.hash)
		b = append(b, s.holds...)
	}
	return b
}

func decodeRecord(b []byte) (record, error) {
	if len(b) < recordHeader {
		return record{}, errors.New("its record is cut short")
	}
	if b[0] != recordVersion || b[1]&^flagSealed != 0 {
		return record{}, fmt.Errorf("its record has the unknown version %d or flags %#x", b[0], b[1])
	}
	slots, size := int(b[14]), slotHeader+int(b[15])
	if slots == 0 || len(b) != recordHeader+slots*size {
		return record{}, fmt.Errorf("its record has %d bytes for %d slots", len(b), slots)
	}
	r := record{
		sealed:    b[1]&flagSealed != 0,
		profile:   ProfileID(binary.LittleEndian.Uint32(b[2:])),
		chunkSize: int64(binary.LittleEndian.Uint32(b[6:])),
		stripes:   int(binary.LittleEndian.Uint32(b[10:])),
		slots:     make([]slotRecord, slots),
	}
	own := append([]byte(nil), b[recordHeader:]...)
	for i := range r.slots {
		s := own[i*size : (i+1)*size : (i+1)*size]
		if s[6]&^flagMissing != 0 {
			return record{}, fmt.Errorf("slot %d has the unknown flags %#x", i, s[6])
		}
		r.slots[i] = slotRecord{
			chunk:   array.Chunk{Disk: array.DiskID(binary.LittleEndian.Uint16(s)), Index: binary.LittleEndian.Uint32(s[2:])},
			missing: s[6]&flagMissing != 0,
			origin:  int(s[7]),
			hash:    binary.LittleEndian.Uint64(s[8:]),
			holds:   s[slotHeader:],
		}
	}
	return r, nil
}

// fits checks that the record describes a segment of profile p.
func (r record) fits(p *profile) error {
	if len(r.slots) != p.columns || r.stripes < 0 || r.stripes > p.geometry.Stripes() || len(r.slots[0].holds) != p.TablesPerChunk() {
		return fmt.Errorf("its %d slots and %d stripes do not fit %s", len(r.slots), r.stripes, p.code.Name())
	}
	placed := make([]bool, len(r.slots))
	for i, s := range r.slots {
		if s.origin >= len(placed) || placed[s.origin] || !p.interchangeable(i, s.origin) {
			return fmt.Errorf("slot %d cannot stand in for column %d", i, s.origin)
		}
		placed[s.origin] = true
		for _, held := range s.holds {
			if held != noTable && int(held) >= len(r.slots) {
				return fmt.Errorf("slot %d holds the checksums of slot %d, which does not exist", i, held)
			}
		}
	}
	return nil
}

func (r record) missingSlots() (count int64) {
	for _, s := range r.slots {
		if s.missing {
			count++
		}
	}
	return count
}

func (r record) chunks() []array.Chunk {
	chunks := make([]array.Chunk, len(r.slots))
	for i, s := range r.slots {
		chunks[i] = s.chunk
	}
	return chunks
}

// pinned reports whether each column stays in one slot for a whole segment.
func (p *profile) pinned() bool { return p.geometry.Period() == 1 }

// interchangeable reports whether one column may take another's place in the order.
func (p *profile) interchangeable(a, b int) bool {
	return a == b || p.pinned() && p.dataColumn(a) && p.dataColumn(b)
}

// dataColumn reports whether a column holds data alone.
func (p *profile) dataColumn(column int) bool {
	for row := range p.rows {
		if !p.code.IsData(column*p.rows + row) {
			return false
		}
	}
	return true
}
