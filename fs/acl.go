package fs

import (
	"encoding/binary"
	"errors"
	"fmt"
	"syscall"

	"github.com/ecfs/ecfs/metadata"
)

const (
	accessACLName  = "system.posix_acl_access"
	defaultACLName = "system.posix_acl_default"
)

// An acl is a valid POSIX ACL in the form that Linux passes as an attribute:
//
//	| version (4) | tag (2) | permissions (2) | id (4) | tag...
type acl []byte

const (
	aclVersion     = 2
	aclHeadLength  = 4
	aclEntryLength = 8
)

// The tags, in the order that entries must have.
const (
	tagOwner = 1 << iota
	tagUser
	tagOwningGroup
	tagGroup
	tagMask
	tagOther
)

// parseACL returns a copy of a valid ACL, and nil for one with no entry.
func parseACL(value []byte) (acl, error) {
	if len(value) == 0 {
		return nil, nil
	}
	if len(value)%aclEntryLength != aclHeadLength || binary.LittleEndian.Uint32(value) != aclVersion {
		return nil, errors.New("the ACL has an unknown form")
	}
	var seen, last uint16
	for at := aclHeadLength; at < len(value); at += aclEntryLength {
		tag, permissions := binary.LittleEndian.Uint16(value[at:]), binary.LittleEndian.Uint16(value[at+2:])
		known := tag != 0 && tag <= tagOther && tag&(tag-1) == 0
		if !known || permissions > 7 || tag < last || tag == last && tag&(tagUser|tagGroup) == 0 {
			return nil, errors.New("the ACL has an unknown or misplaced entry")
		}
		seen, last = seen|tag, tag
	}
	required := uint16(tagOwner | tagOwningGroup | tagOther)
	switch {
	case seen == 0:
		return nil, nil
	case seen&(tagUser|tagGroup) != 0:
		required |= tagMask
	}
	if seen&required != required {
		return nil, errors.New("the ACL lacks a required entry")
	}
	return append(acl(nil), value...), nil
}

// modeFields returns where the permissions lie that the mode mirrors: the
// owner's, the mask (or else the owning group's), and the others'. In a valid
// ACL those are the first entry and the last two.
func (a acl) modeFields() (owner, group, other *byte) {
	return &a[aclHeadLength+2], &a[len(a)-2*aclEntryLength+2], &a[len(a)-aclEntryLength+2]
}

func (a acl) mode() uint32 {
	owner, group, other := a.modeFields()
	return uint32(*owner)<<6 | uint32(*group)<<3 | uint32(*other)
}

func (a acl) setMode(mode uint32) {
	owner, group, other := a.modeFields()
	*owner, *group, *other = byte(mode>>6&7), byte(mode>>3&7), byte(mode&7)
}

// extendsMode reports whether the ACL says more than a mode can.
func (a acl) extendsMode() bool { return len(a) > aclHeadLength+3*aclEntryLength }

// storedACL returns nil where the file has none.
func storedACL(tx *metadata.Tx, n *metadata.Inode, name string) (acl, error) {
	if n.XattrNames == 0 {
		return nil, nil
	}
	value, err := tx.Xattr(n.Ino, name)
	if errors.Is(err, metadata.ErrNoRecord) {
		return nil, nil
	}
	var a acl
	if err == nil {
		a, err = parseACL(value)
	}
	if err != nil {
		return nil, fmt.Errorf("%s of inode %d: %w", name, n.Ino, err)
	}
	return a, nil
}

// inheritACL applies a directory's default ACL to a new file. The caller stores n.
func inheritACL(tx *metadata.Tx, n *metadata.Inode, inherited acl) {
	if n.IsDir() {
		tx.PutXattr(n, defaultACLName, inherited)
	}
	n.Mode &= inherited.mode() | ^uint32(0o777)
	if inherited.extendsMode() {
		inherited.setMode(n.Mode)
		tx.PutXattr(n, accessACLName, inherited)
	}
}

// chmod keeps the ACL in step with the mode. The caller stores n.
func chmod(tx *metadata.Tx, n *metadata.Inode, mode uint32) error {
	access, err := storedACL(tx, n, accessACLName)
	if err != nil {
		return err
	}
	n.Mode = n.Type() | mode&permissionBits
	if access != nil {
		access.setMode(mode)
		tx.PutXattr(n, accessACLName, access)
	}
	return nil
}

// setACL keeps the mode in step with the ACL. The caller stores n.
func setACL(tx *metadata.Tx, n *metadata.Inode, name string, value []byte, dropSetGID bool) error {
	a, err := parseACL(value)
	switch {
	case err != nil:
		return syscall.EINVAL
	case n.Type() == syscall.S_IFLNK:
		return syscall.EOPNOTSUPP
	case name == defaultACLName && a != nil && !n.IsDir():
		return syscall.EACCES
	case name == accessACLName && a != nil:
		n.Mode = n.Mode&^0o777 | a.mode()
		if dropSetGID {
			n.Mode &^= syscall.S_ISGID
		}
		if !a.extendsMode() {
			a = nil
		}
	}
	if a == nil {
		tx.DeleteXattr(n, name)
	} else {
		tx.PutXattr(n, name, a)
	}
	return nil
}
