package metadata

import (
	"encoding/binary"
	"errors"
	"fmt"
	"syscall"
	"time"
)

// Limits of the namespace.
const (
	RootIno     = 1
	MaxFileSize = 1 << 60
	MaxLinks    = 1<<31 - 1
)

// ErrNoRecord reports that a record of the namespace is absent.
var ErrNoRecord = errors.New("no such record")

// An InvalidRecordError names a record of the namespace that cannot be used.
type InvalidRecordError struct {
	Key    []byte
	Reason string
}

func (e *InvalidRecordError) Error() string {
	return fmt.Sprintf("invalid record %x: %s", e.Key, e.Reason)
}

// invalidRecord copies the key, so that callers may keep theirs on the stack.
func invalidRecord(key []byte, reason error) error {
	return &InvalidRecordError{Key: append([]byte(nil), key...), Reason: reason.Error()}
}

// namespaceVersion is the first byte of every record of the namespace.
const namespaceVersion = 1

// namespaceBody checks a record's version and length, and returns what
// follows the version.
func namespaceBody(what string, value []byte, least, most int) ([]byte, error) {
	if len(value) == 0 {
		return nil, fmt.Errorf("%s is empty", what)
	}
	if value[0] != namespaceVersion {
		return nil, fmt.Errorf("%s has unknown version %d", what, value[0])
	}
	if n := len(value) - 1; n < least || n > most {
		return nil, fmt.Errorf("%s cannot be %d bytes long", what, len(value))
	}
	return value[1:], nil
}

// A Timestamp counts from 1970, backwards too.
type Timestamp struct {
	Sec  int64
	Nsec uint32
}

// TimestampOf converts t.
func TimestampOf(t time.Time) Timestamp {
	return Timestamp{Sec: t.Unix(), Nsec: uint32(t.Nanosecond())}
}

// Time converts t.
func (t Timestamp) Time() time.Time { return time.Unix(t.Sec, int64(t.Nsec)) }

// After reports whether t is later than u.
func (t Timestamp) After(u Timestamp) bool {
	return t.Sec > u.Sec || t.Sec == u.Sec && t.Nsec > u.Nsec
}

// An Inode holds a file's attributes.
type Inode struct {
	Ino      uint64 // from the key
	Mode     uint32 // type and permissions, as in stat(2)
	UID, GID uint32
	Links    uint32 // 0 for an orphan; 2 plus its subdirectories for a directory
	Size     int64  // of a regular file, or of a symbolic link's target
	Mapped   int64  // the bytes that its extents cover

	Atime, Mtime, Ctime, Btime Timestamp

	Profile    uint32 // for new data; 0 is the array's default
	XattrNames uint32 // the length of its attributes' names, with a terminator each
	Trimming   bool   // extents past Size await release, and must never be shown

	Parent     uint64 // directories only; the root is its own parent
	NextCookie uint64 // directories only
	Rdev       uint32 // devices only
}

// Type returns the S_IFMT bits of the mode.
func (n *Inode) Type() uint32 { return n.Mode & syscall.S_IFMT }

// IsDir reports whether the inode is a directory.
func (n *Inode) IsDir() bool { return n.Type() == syscall.S_IFDIR }

// IsRegular reports whether the inode is a regular file.
func (n *Inode) IsRegular() bool { return n.Type() == syscall.S_IFREG }

// An inode's record:
//
//	0         1       2      4     8     12      16     24       32
//	| version | flags | mode | uid | gid | links | size | mapped |
//	32      44      56      68      80        84            88
//	| atime | mtime | ctime | btime | profile | xattr names | tail
//
// A time is 8 bytes of seconds and 4 of nanoseconds. The tail of a directory
// is its parent (8) and next cookie (8); that of a device is its number (4).
const (
	inodeFixedLength = 88
	inodeMaxLength   = inodeFixedLength + 16
	inodeTrimming    = 1 << 0
)

// inodeTailLength also tells whether the file type is a known one.
func inodeTailLength(fileType uint32) (length int, known bool) {
	switch fileType {
	case syscall.S_IFDIR:
		return 16, true
	case syscall.S_IFCHR, syscall.S_IFBLK:
		return 4, true
	case syscall.S_IFREG, syscall.S_IFLNK, syscall.S_IFIFO, syscall.S_IFSOCK:
		return 0, true
	}
	return 0, false
}

func appendInode(b []byte, n *Inode) []byte {
	le := binary.LittleEndian
	var flags byte
	if n.Trimming {
		flags = inodeTrimming
	}
	b = le.AppendUint16(append(b, namespaceVersion, flags), uint16(n.Mode))
	b = le.AppendUint32(le.AppendUint32(le.AppendUint32(b, n.UID), n.GID), n.Links)
	b = le.AppendUint64(le.AppendUint64(b, uint64(n.Size)), uint64(n.Mapped))
	for _, t := range [...]Timestamp{n.Atime, n.Mtime, n.Ctime, n.Btime} {
		b = le.AppendUint32(le.AppendUint64(b, uint64(t.Sec)), t.Nsec)
	}
	b = le.AppendUint32(le.AppendUint32(b, n.Profile), n.XattrNames)
	switch n.Type() {
	case syscall.S_IFDIR:
		b = le.AppendUint64(le.AppendUint64(b, n.Parent), n.NextCookie)
	case syscall.S_IFCHR, syscall.S_IFBLK:
		b = le.AppendUint32(b, n.Rdev)
	}
	return b
}

// DecodeInode parses the value of a KindInode record.
func DecodeInode(ino uint64, value []byte) (Inode, error) {
	if _, err := namespaceBody("inode", value, inodeFixedLength-1, inodeMaxLength-1); err != nil {
		return Inode{}, err
	}
	le := binary.LittleEndian
	timeAt := func(at int) Timestamp {
		return Timestamp{Sec: int64(le.Uint64(value[at:])), Nsec: le.Uint32(value[at+8:])}
	}
	n := Inode{
		Ino: ino, Trimming: value[1]&inodeTrimming != 0, Mode: uint32(le.Uint16(value[2:])),
		UID: le.Uint32(value[4:]), GID: le.Uint32(value[8:]), Links: le.Uint32(value[12:]),
		Size: int64(le.Uint64(value[16:])), Mapped: int64(le.Uint64(value[24:])),
		Atime: timeAt(32), Mtime: timeAt(44), Ctime: timeAt(56), Btime: timeAt(68),
		Profile: le.Uint32(value[80:]), XattrNames: le.Uint32(value[84:]),
	}
	tail := value[inodeFixedLength:]
	switch length, known := inodeTailLength(n.Type()); {
	case value[1]&^inodeTrimming != 0:
		return Inode{}, fmt.Errorf("inode has unknown flags %#x", value[1])
	case !known:
		return Inode{}, fmt.Errorf("inode has unknown file type %#o", n.Type())
	case len(tail) != length:
		return Inode{}, fmt.Errorf("inode of type %#o cannot be %d bytes long", n.Type(), len(value))
	case n.Size < 0 || n.Size > MaxFileSize || n.Links > MaxLinks:
		return Inode{}, fmt.Errorf("inode cannot have size %d and %d links", n.Size, n.Links)
	case max(n.Atime.Nsec, n.Mtime.Nsec, n.Ctime.Nsec, n.Btime.Nsec) >= 1e9:
		return Inode{}, errors.New("inode has a time with a second or more of nanoseconds")
	case n.IsDir():
		n.Parent, n.NextCookie = le.Uint64(tail), le.Uint64(tail[8:])
		if n.Parent == 0 || !validCookie(n.NextCookie) {
			return Inode{}, fmt.Errorf("directory cannot have parent %d and next cookie %d", n.Parent, n.NextCookie)
		}
	case length != 0:
		n.Rdev = le.Uint32(tail)
	}
	return n, nil
}

// Inode returns a file's attributes, ErrNoRecord or an *InvalidRecordError.
func (tx *Tx) Inode(ino uint64) (Inode, error) {
	var buf [FileKeyLength]byte
	key := AppendFileKey(buf[:0], ino, KindInode)
	value, ok := tx.Get(key)
	if !ok {
		return Inode{}, ErrNoRecord
	}
	n, err := DecodeInode(ino, value)
	if err != nil {
		return Inode{}, invalidRecord(key, err)
	}
	return n, nil
}

// PutInode stores a file's attributes.
func (tx *Tx) PutInode(n *Inode) {
	var key [FileKeyLength]byte
	var value [inodeMaxLength]byte
	tx.Put(AppendFileKey(key[:0], n.Ino, KindInode), appendInode(value[:0], n))
}

// DeleteInode removes a file's attributes, and none of its other records.
func (tx *Tx) DeleteInode(ino uint64) {
	var key [FileKeyLength]byte
	tx.Delete(AppendFileKey(key[:0], ino, KindInode))
}

// SplitFileKey takes apart a key of TableFiles. The rest is the kind's own key.
func SplitFileKey(key []byte) (ino uint64, kind Kind, rest []byte, ok bool) {
	if len(key) < FileKeyLength || Table(key[0]) != TableFiles {
		return 0, 0, nil, false
	}
	return binary.BigEndian.Uint64(key[1:]), Kind(key[9]), key[FileKeyLength:], true
}
