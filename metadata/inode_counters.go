package metadata

import (
	"encoding/binary"
	"errors"
	"syscall"
	"time"
)

// InodeCounters is the one record of TableNamespace:
//
//	0         1      9       17
//	| version | next | count |
type InodeCounters struct {
	Next  uint64 // above every inode number ever committed
	Count uint64 // inodes that exist, orphans included
}

// InodeCounters returns the counters, ErrNoRecord or an *InvalidRecordError.
func (tx *Tx) InodeCounters() (InodeCounters, error) {
	key := []byte{byte(TableNamespace), 0}
	value, ok := tx.Get(key)
	if !ok {
		return InodeCounters{}, ErrNoRecord
	}
	c, err := decodeInodeCounters(value)
	if err != nil {
		return InodeCounters{}, invalidRecord(key, err)
	}
	return c, nil
}

func decodeInodeCounters(value []byte) (InodeCounters, error) {
	body, err := namespaceBody("inode counter", value, 16, 16)
	if err != nil {
		return InodeCounters{}, err
	}
	c := InodeCounters{Next: binary.LittleEndian.Uint64(body), Count: binary.LittleEndian.Uint64(body[8:])}
	if c.Next <= RootIno || c.Next >= 1<<63 {
		return InodeCounters{}, errors.New("the next inode number is out of range")
	}
	return c, nil
}

// PutInodeCounters stores the counters.
func (tx *Tx) PutInodeCounters(c InodeCounters) {
	value := [17]byte{namespaceVersion}
	binary.LittleEndian.PutUint64(value[1:], c.Next)
	binary.LittleEndian.PutUint64(value[9:], c.Count)
	tx.Put([]byte{byte(TableNamespace), 0}, value[:])
}

// NewRoot starts the namespace of an empty store with its root directory.
func NewRoot(tx *Tx, uid, gid uint32) {
	now := TimestampOf(time.Now())
	tx.PutInode(&Inode{
		Ino: RootIno, Mode: syscall.S_IFDIR | 0o755, UID: uid, GID: gid, Links: 2,
		Atime: now, Mtime: now, Ctime: now, Btime: now,
		Parent: RootIno, NextCookie: FirstCookie,
	})
	tx.PutInodeCounters(InodeCounters{Next: RootIno + 1, Count: 1})
}
