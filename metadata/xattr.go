package metadata

import (
	"fmt"
	"strings"
)

// Limits of extended attributes, which are those of Linux.
const (
	MaxXattrNameLength  = 255
	MaxXattrValueLength = 64 << 10
)

func appendXattrKey(key []byte, ino uint64, name string) []byte {
	return append(AppendFileKey(key, ino, KindXattr), name...)
}

// DecodeXattr parses a KindXattr record, given the rest of its key:
//
//	name -> | version | value...
func DecodeXattr(name string, value []byte) ([]byte, error) {
	if name == "" || len(name) > MaxXattrNameLength || strings.IndexByte(name, 0) >= 0 {
		return nil, fmt.Errorf("extended attribute cannot be named %q", name)
	}
	return namespaceBody("extended attribute", value, 0, MaxXattrValueLength)
}

// Xattr returns an extended attribute, ErrNoRecord or an *InvalidRecordError.
func (tx *Tx) Xattr(ino uint64, name string) ([]byte, error) {
	if len(name) > MaxXattrNameLength {
		return nil, ErrNoRecord
	}
	var buf [FileKeyLength + MaxXattrNameLength]byte
	key := appendXattrKey(buf[:0], ino, name)
	record, ok := tx.Get(key)
	if !ok {
		return nil, ErrNoRecord
	}
	value, err := DecodeXattr(name, record)
	if err != nil {
		return nil, invalidRecord(key, err)
	}
	return value, nil
}

// PutXattr stores an extended attribute and counts its name in n, which the
// caller then stores.
func (tx *Tx) PutXattr(n *Inode, name string, value []byte) {
	var buf [FileKeyLength + MaxXattrNameLength]byte
	key := appendXattrKey(buf[:0], n.Ino, name)
	if _, exists := tx.Get(key); !exists {
		n.XattrNames += uint32(len(name) + 1)
	}
	tx.Put(key, append([]byte{namespaceVersion}, value...))
}

// DeleteXattr removes an extended attribute and uncounts its name in n, which
// the caller then stores. It reports whether there was one.
func (tx *Tx) DeleteXattr(n *Inode, name string) bool {
	var buf [FileKeyLength + MaxXattrNameLength]byte
	key := appendXattrKey(buf[:0], n.Ino, name)
	if _, exists := tx.Get(key); !exists {
		return false
	}
	n.XattrNames -= min(n.XattrNames, uint32(len(name)+1))
	tx.Delete(key)
	return true
}

// Xattrs yields a file's extended attributes by name. An invalid one comes
// with an error in place of its value.
func (tx *Tx) Xattrs(ino uint64, yield func(name string, value []byte, err error) bool) {
	var buf [FileKeyLength]byte
	prefix := AppendFileKey(buf[:0], ino, KindXattr)
	tx.Scan(prefix, prefix, func(key, record []byte) bool {
		name := string(key[FileKeyLength:])
		value, err := DecodeXattr(name, record)
		if err != nil {
			err = invalidRecord(key, err)
		}
		return yield(name, value, err)
	})
}
