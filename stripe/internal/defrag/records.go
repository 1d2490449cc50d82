package defrag

import (
	"encoding/binary"
	"time"

	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/metadata"
)

// A standing is the part of an entry that outlasts a mount. Its key holds the inode
// number. The record of inode zero, which no file has, holds the shared credit.
//
//	0         1       2        10       18       26
//	| version | flags | credit | cursor | excess |
type standing struct {
	waiting    bool // for a visit; otherwise the last could not pay for all
	readSlowly bool
	credit     int64
	cursor     int64 // where the next visit begins
	excess     int64 // of a sample of what was left scattered
}

const (
	recordVersion  = 1
	recordLength   = 26
	flagWaiting    = 1 << 0
	flagReadSlowly = 1 << 1
	sharedCredit   = 0 // in place of an inode number
	// No array is written this much, so sums of credit cannot overflow.
	mostCredit = 1 << 61
	// recordsPerSave keeps a save within the metadata that one operation may add.
	recordsPerSave = 1024
)

func recordKey(ino uint64) []byte {
	return binary.BigEndian.AppendUint64([]byte{byte(metadata.TableBacklog)}, ino)
}

func (s standing) encode() []byte {
	b := []byte{recordVersion, 0}
	if s.waiting {
		b[1] |= flagWaiting
	}
	if s.readSlowly {
		b[1] |= flagReadSlowly
	}
	for _, n := range []int64{s.credit, s.cursor, s.excess} {
		b = binary.LittleEndian.AppendUint64(b, uint64(n))
	}
	return b
}

// decodeStanding takes an invalid record for a file that waits with no credit. Its
// visit then replaces the record.
func decodeStanding(b []byte) standing {
	if len(b) != recordLength || b[0] != recordVersion {
		return standing{waiting: true}
	}
	field := func(i int) int64 { return max(0, int64(binary.LittleEndian.Uint64(b[2+8*i:]))) }
	return standing{
		waiting: b[1]&flagWaiting != 0, readSlowly: b[1]&flagReadSlowly != 0,
		credit: min(field(0), mostCredit), cursor: field(1), excess: field(2),
	}
}

// Load reads the records. A file that waits is left alone afresh from now.
func (b *Backlog) Load(tx *metadata.Tx) {
	files, credit := map[uint64]*entry{}, int64(0)
	table := []byte{byte(metadata.TableBacklog)}
	tx.Scan(table, table, func(key, value []byte) bool {
		if len(key) != len(table)+8 {
			return true
		}
		if ino, s := binary.BigEndian.Uint64(key[1:]), decodeStanding(value); ino == sharedCredit {
			credit = s.credit
		} else {
			files[ino] = &entry{standing: s, changed: byterange.Range{To: endOfFile}, changedAt: time.Now(), recorded: true, savedCredit: s.credit}
		}
		return true
	})
	b.mu.Lock()
	defer b.mu.Unlock()
	b.files, b.credit, b.savedCredit = files, credit, credit
}

// Unsaved reports whether Save would change a record.
func (b *Backlog) Unsaved() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.unsaved) > 0 || b.credit != b.savedCredit
}

// Save brings the records up to date, or the first so many.
func (b *Backlog) Save(tx *metadata.Tx) {
	changed := map[uint64][]byte{}
	b.mu.Lock()
	for ino := range b.unsaved {
		if len(changed) == recordsPerSave {
			break
		}
		delete(b.unsaved, ino)
		changed[ino] = nil
		if e := b.files[ino]; e != nil {
			changed[ino], e.recorded, e.savedCredit = e.encode(), true, e.credit
		}
	}
	if b.credit != b.savedCredit {
		changed[sharedCredit], b.savedCredit = standing{credit: b.credit}.encode(), b.credit
	}
	b.mu.Unlock()
	for ino, value := range changed {
		if value == nil {
			tx.Delete(recordKey(ino))
		} else {
			tx.Put(recordKey(ino), value)
		}
	}
}
