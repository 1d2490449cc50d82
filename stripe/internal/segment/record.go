package segment

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// Record is a segment's entry in the metadata store.
//
//	0         1       2         6            10        14      15       16
//	| version | flags | profile | chunk size | stripes | slots | tables | slot...
//
// and for each slot:
//
//	0      2       6       7        8            16
//	| disk | chunk | flags | origin | table hash | the slot of each table held...
type Record struct {
	Profile   keys.ProfileID
	ChunkSize int64
	Stripes   int
	Sealed    bool
	Slots     []SlotRecord
}

type SlotRecord struct {
	Chunk   array.Chunk
	Missing bool
	Origin  int
	hash    uint64
	Holds   []uint8
}

const (
	recordVersion = 1
	recordHeader  = 16
	slotHeader    = 16
	flagSealed    = 1
	flagMissing   = 1

	// NoTable marks a place in a chunk whose table is of no slot any more.
	NoTable = 0xff
)

func flag(set bool, bit byte) byte {
	if set {
		return bit
	}
	return 0
}

func (r Record) encode() []byte {
	tables := len(r.Slots[0].Holds)
	b := append(make([]byte, 0, recordHeader+len(r.Slots)*(slotHeader+tables)), recordVersion, flag(r.Sealed, flagSealed))
	b = binary.LittleEndian.AppendUint32(b, uint32(r.Profile))
	b = binary.LittleEndian.AppendUint32(b, uint32(r.ChunkSize))
	b = binary.LittleEndian.AppendUint32(b, uint32(r.Stripes))
	b = append(b, byte(len(r.Slots)), byte(tables))
	for _, s := range r.Slots {
		b = binary.LittleEndian.AppendUint16(b, uint16(s.Chunk.Disk))
		b = binary.LittleEndian.AppendUint32(b, s.Chunk.Index)
		b = append(b, flag(s.Missing, flagMissing), byte(s.Origin))
		b = binary.LittleEndian.AppendUint64(b, s.hash)
		b = append(b, s.Holds...)
	}
	return b
}

func DecodeRecord(b []byte) (Record, error) {
	if len(b) < recordHeader {
		return Record{}, errors.New("its record is cut short")
	}
	if b[0] != recordVersion || b[1]&^flagSealed != 0 {
		return Record{}, fmt.Errorf("its record has the unknown version %d or flags %#x", b[0], b[1])
	}
	slots, size := int(b[14]), slotHeader+int(b[15])
	if slots == 0 || len(b) != recordHeader+slots*size {
		return Record{}, fmt.Errorf("its record has %d bytes for %d slots", len(b), slots)
	}
	r := Record{
		Sealed:    b[1]&flagSealed != 0,
		Profile:   keys.ProfileID(binary.LittleEndian.Uint32(b[2:])),
		ChunkSize: int64(binary.LittleEndian.Uint32(b[6:])),
		Stripes:   int(binary.LittleEndian.Uint32(b[10:])),
		Slots:     make([]SlotRecord, slots),
	}
	own := append([]byte(nil), b[recordHeader:]...)
	for i := range r.Slots {
		s := own[i*size : (i+1)*size : (i+1)*size]
		if s[6]&^flagMissing != 0 {
			return Record{}, fmt.Errorf("slot %d has the unknown flags %#x", i, s[6])
		}
		r.Slots[i] = SlotRecord{
			Chunk:   array.Chunk{Disk: array.DiskID(binary.LittleEndian.Uint16(s)), Index: binary.LittleEndian.Uint32(s[2:])},
			Missing: s[6]&flagMissing != 0,
			Origin:  int(s[7]),
			hash:    binary.LittleEndian.Uint64(s[8:]),
			Holds:   s[slotHeader:],
		}
	}
	return r, nil
}

// Fits checks that the record describes a segment of profile p.
func (r Record) Fits(p *Profile) error {
	if len(r.Slots) != p.Columns || r.Stripes < 0 || r.Stripes > p.Geometry.Stripes() || len(r.Slots[0].Holds) != p.TablesPerChunk() {
		return fmt.Errorf("its %d slots and %d stripes do not fit %s", len(r.Slots), r.Stripes, p.Code.Name())
	}
	placed := make([]bool, len(r.Slots))
	for i, s := range r.Slots {
		if s.Origin >= len(placed) || placed[s.Origin] || !p.interchangeable(i, s.Origin) {
			return fmt.Errorf("slot %d cannot stand in for column %d", i, s.Origin)
		}
		placed[s.Origin] = true
		for _, held := range s.Holds {
			if held != NoTable && int(held) >= len(r.Slots) {
				return fmt.Errorf("slot %d holds the checksums of slot %d, which does not exist", i, held)
			}
		}
	}
	return nil
}

func (r Record) MissingSlots() (count int64) {
	for _, s := range r.Slots {
		if s.Missing {
			count++
		}
	}
	return count
}

func (r Record) Chunks() []array.Chunk {
	chunks := make([]array.Chunk, len(r.Slots))
	for i, s := range r.Slots {
		chunks[i] = s.Chunk
	}
	return chunks
}
