package metadata

import (
	"bytes"
	"errors"
)

// MaxTargetLength is the longest target of a symbolic link.
const MaxTargetLength = 4095

// DecodeTarget parses the value of a KindTarget record:
//
//	| version | target...
func DecodeTarget(value []byte) (string, error) {
	target, err := namespaceBody("link target", value, 1, MaxTargetLength)
	if err == nil && bytes.IndexByte(target, 0) >= 0 {
		return "", errors.New("link target holds a zero byte")
	}
	return string(target), err
}

// Target returns a symbolic link's target, ErrNoRecord or an *InvalidRecordError.
func (tx *Tx) Target(ino uint64) (string, error) {
	var buf [FileKeyLength]byte
	key := AppendFileKey(buf[:0], ino, KindTarget)
	value, ok := tx.Get(key)
	if !ok {
		return "", ErrNoRecord
	}
	target, err := DecodeTarget(value)
	if err != nil {
		return "", invalidRecord(key, err)
	}
	return target, nil
}

// PutTarget stores a symbolic link's target.
func (tx *Tx) PutTarget(ino uint64, target string) {
	var key [FileKeyLength]byte
	tx.Put(AppendFileKey(key[:0], ino, KindTarget), append([]byte{namespaceVersion}, target...))
}

// DeleteTarget removes a symbolic link's target.
func (tx *Tx) DeleteTarget(ino uint64) {
	var key [FileKeyLength]byte
	tx.Delete(AppendFileKey(key[:0], ino, KindTarget))
}
