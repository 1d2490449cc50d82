package metadata

import (
	"encoding/binary"
	"errors"
)

// The orphan table lists the files that have records still to release: those
// with no link, and those that are being trimmed. The inode tells which.
//
//	TableOrphans, inode number -> | version |
const orphanKeyLength = 9

func appendOrphanKey(key []byte, ino uint64) []byte {
	return binary.BigEndian.AppendUint64(append(key, byte(TableOrphans)), ino)
}

// DecodeOrphan parses a record of TableOrphans.
func DecodeOrphan(key, value []byte) (ino uint64, err error) {
	if len(key) != orphanKeyLength {
		return 0, errors.New("orphan has no inode number")
	}
	if _, err := namespaceBody("orphan", value, 0, 0); err != nil {
		return 0, err
	}
	return binary.BigEndian.Uint64(key[1:]), nil
}

// PutOrphan lists a file in the orphan table.
func (tx *Tx) PutOrphan(ino uint64) {
	var key [orphanKeyLength]byte
	tx.Put(appendOrphanKey(key[:0], ino), []byte{namespaceVersion})
}

// DeleteOrphan takes a file off the orphan table.
func (tx *Tx) DeleteOrphan(ino uint64) {
	var key [orphanKeyLength]byte
	tx.Delete(appendOrphanKey(key[:0], ino))
}

// Orphans yields the listed files from the given number up. It passes over
// invalid records, which DecodeOrphan names.
func (tx *Tx) Orphans(from uint64, yield func(ino uint64) bool) {
	var buf [orphanKeyLength]byte
	start := appendOrphanKey(buf[:0], from)
	tx.Scan(start, start[:1], func(key, value []byte) bool {
		ino, err := DecodeOrphan(key, value)
		return err != nil || yield(ino)
	})
}
