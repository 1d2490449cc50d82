package metadata

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
)

const (
	// MaxNameLength is the longest name of a directory entry.
	MaxNameLength = 255
	// FirstCookie leaves 1 and 2 for "." and "..", which are not stored.
	FirstCookie = 3
)

// An Entry is a name in a directory. It is stored twice:
//
//	KindName,    name   -> | version | type | inode (8) | cookie (8) |
//	KindListing, cookie -> | version | type | inode (8) | name...
//
// The type is the top four bits of the mode.
type Entry struct {
	Name   string
	Ino    uint64
	Type   uint32 // the S_IFMT bits of the inode's mode
	Cookie uint64 // its place in the directory's listing
}

const entryHeadLength = 9 // type and inode

// ValidName reports whether a directory may hold the name.
func ValidName(name string) bool {
	return name != "" && name != "." && name != ".." && len(name) <= MaxNameLength &&
		strings.IndexByte(name, '/') < 0 && strings.IndexByte(name, 0) < 0
}

// validCookie keeps cookies positive as offsets for lseek(2).
func validCookie(cookie uint64) bool { return cookie >= FirstCookie && cookie < 1<<63 }

func appendNameKey(key []byte, dir uint64, name string) []byte {
	return append(AppendFileKey(key, dir, KindName), name...)
}

func appendListingKey(key []byte, dir, cookie uint64) []byte {
	return binary.BigEndian.AppendUint64(AppendFileKey(key, dir, KindListing), cookie)
}

func decodeEntry(head []byte, name string, cookie uint64) (Entry, error) {
	e := Entry{Name: name, Type: uint32(head[0]) << 12, Ino: binary.LittleEndian.Uint64(head[1:]), Cookie: cookie}
	switch _, known := inodeTailLength(e.Type); {
	case !known:
		return Entry{}, fmt.Errorf("entry has unknown file type %#o", e.Type)
	case !ValidName(name):
		return Entry{}, fmt.Errorf("entry cannot be named %q", name)
	case e.Ino <= RootIno || e.Ino >= 1<<63 || !validCookie(cookie):
		return Entry{}, fmt.Errorf("entry %q cannot have inode %d and cookie %d", name, e.Ino, cookie)
	}
	return e, nil
}

// DecodeName parses a KindName record, given the rest of its key.
func DecodeName(name string, value []byte) (Entry, error) {
	body, err := namespaceBody("entry", value, entryHeadLength+8, entryHeadLength+8)
	if err != nil {
		return Entry{}, err
	}
	return decodeEntry(body, name, binary.LittleEndian.Uint64(body[entryHeadLength:]))
}

// DecodeListing parses a KindListing record, given the rest of its key.
func DecodeListing(cookie, value []byte) (Entry, error) {
	if len(cookie) != 8 {
		return Entry{}, errors.New("listed entry has no cookie")
	}
	body, err := namespaceBody("listed entry", value, entryHeadLength+1, entryHeadLength+MaxNameLength)
	if err != nil {
		return Entry{}, err
	}
	return decodeEntry(body, string(body[entryHeadLength:]), binary.BigEndian.Uint64(cookie))
}

// Entry returns a directory's entry, ErrNoRecord or an *InvalidRecordError.
func (tx *Tx) Entry(dir uint64, name string) (Entry, error) {
	if len(name) > MaxNameLength {
		return Entry{}, ErrNoRecord
	}
	var buf [FileKeyLength + MaxNameLength]byte
	key := appendNameKey(buf[:0], dir, name)
	value, ok := tx.Get(key)
	if !ok {
		return Entry{}, ErrNoRecord
	}
	e, err := DecodeName(name, value)
	if err != nil {
		return Entry{}, invalidRecord(key, err)
	}
	return e, nil
}

// PutEntry stores both records of an entry.
func (tx *Tx) PutEntry(dir uint64, e Entry) {
	var key [FileKeyLength + MaxNameLength]byte
	var value [1 + entryHeadLength + MaxNameLength]byte
	head := binary.LittleEndian.AppendUint64(append(value[:0], namespaceVersion, byte(e.Type>>12)), e.Ino)
	tx.Put(appendNameKey(key[:0], dir, e.Name), binary.LittleEndian.AppendUint64(head, e.Cookie))
	tx.Put(appendListingKey(key[:0], dir, e.Cookie), append(head, e.Name...))
}

// DeleteEntry removes both records of an entry.
func (tx *Tx) DeleteEntry(dir uint64, e Entry) {
	var key [FileKeyLength + MaxNameLength]byte
	tx.Delete(appendNameKey(key[:0], dir, e.Name))
	tx.Delete(appendListingKey(key[:0], dir, e.Cookie))
}

// PreloadListing reads the page of an entry's second record, if the transaction is Restartable.
func (tx *Tx) PreloadListing(dir, cookie uint64) {
	if tx.Restartable() {
		var key [FileKeyLength + 8]byte
		tx.Get(appendListingKey(key[:0], dir, cookie))
	}
}

// Entries yields a directory's entries whose cookies lie after the one given,
// in order. An invalid one comes as an error, with no field but the cookie
// from which to go on.
func (tx *Tx) Entries(dir, after uint64, yield func(Entry, error) bool) {
	if after+1 == 0 {
		return
	}
	var buf [FileKeyLength + 8]byte
	from := appendListingKey(buf[:0], dir, after+1)
	tx.Scan(from, from[:FileKeyLength], func(key, value []byte) bool {
		e, err := DecodeListing(key[FileKeyLength:], value)
		if err != nil {
			var cookie [8]byte
			copy(cookie[:], key[FileKeyLength:])
			return yield(Entry{Cookie: binary.BigEndian.Uint64(cookie[:])}, invalidRecord(key, err))
		}
		return yield(e, nil)
	})
}

// HasEntries reports whether a directory holds any name, valid or not.
func (tx *Tx) HasEntries(dir uint64) bool {
	var buf [FileKeyLength]byte
	prefix, found := AppendFileKey(buf[:0], dir, KindName), false
	tx.Scan(prefix, prefix, func(_, _ []byte) bool {
		found = true
		return false
	})
	return found
}
