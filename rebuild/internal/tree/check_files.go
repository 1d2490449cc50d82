package tree

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe"
)

const costOfInode = "the file's owner, mode and times; it becomes private to root"

// A file collects what one inode number's records say.
type file struct {
	ino                             uint64
	inode                           metadata.Inode
	hasInode, hadInvalidInode       bool
	hasExtents, hasNames, hasTarget bool
	targetLength                    int
	xattrNames                      uint32
}

// checkFiles decodes every record, and compares each inode with the rest of
// its file's records.
func (c *checker) checkFiles() {
	f := file{ino: metadata.RootIno}
	c.scan([]byte{byte(metadata.TableFiles)}, func(key, value []byte) {
		ino, kind, rest, ok := metadata.SplitFileKey(key)
		if !ok || ino < metadata.RootIno || ino >= 1<<63-1 {
			c.setAside(0, key, value, errors.New("the key names no file"), "")
			return
		}
		if ino != f.ino {
			c.finishFile(&f)
			f = file{ino: ino}
		}
		if cost, err := f.take(kind, rest, value); err != nil {
			c.setAside(ino, key, value, err, cost)
		}
	})
	c.finishFile(&f)
}

// take notes a record, or says why it is invalid and what its loss costs.
func (f *file) take(kind metadata.Kind, rest, value []byte) (cost string, err error) {
	if len(rest) > 0 && (kind == metadata.KindInode || kind == metadata.KindTarget) {
		return "", errors.New("the key is too long")
	}
	switch kind {
	case metadata.KindInode:
		f.inode, err = metadata.DecodeInode(f.ino, value)
		if err == nil && f.ino == metadata.RootIno && !f.inode.IsDir() {
			err = errors.New("the root is not a directory")
		}
		f.hasInode, f.hadInvalidInode = err == nil, err != nil
		return costOfInode, err
	case metadata.KindXattr:
		if _, err = metadata.DecodeXattr(string(rest), value); err == nil {
			f.xattrNames += uint32(len(rest) + 1)
		}
		return fmt.Sprintf("the extended attribute %q", rest), err
	case metadata.KindTarget:
		target, err := metadata.DecodeTarget(value)
		if err == nil && f.hasInode && f.inode.Type() != syscall.S_IFLNK {
			return "", errors.New("only a symbolic link has a target")
		}
		f.hasTarget, f.targetLength = err == nil, len(target)
		return "the link's target", err
	case metadata.KindExtent:
		f.hasExtents = true
		return "", nil
	case metadata.KindName:
		_, err = metadata.DecodeName(string(rest), value)
	case metadata.KindListing:
		_, err = metadata.DecodeListing(rest, value)
	default:
		return "", fmt.Errorf("unknown kind %d", kind)
	}
	if err == nil && f.hasInode && !f.inode.IsDir() {
		err = errors.New("only a directory has entries")
	}
	f.hasNames = f.hasNames || err == nil
	return "the name, unless its second record is sound; a file with no name goes to /lost+found", err
}

func (c *checker) finishFile(f *file) {
	var mapped, end int64
	if f.hasExtents {
		c.view(func(tx *metadata.Tx) {
			c.stripes.Extents(tx, f.ino, 0, func(e stripe.Extent) bool {
				mapped, end = mapped+e.Length, e.FileOffset+e.Length
				return true
			})
		})
	}
	if !f.hasInode {
		if !f.hadInvalidInode {
			if f.ino != metadata.RootIno && !f.hasNames && !f.hasTarget && mapped == 0 && f.xattrNames == 0 {
				return
			}
			c.report(f.ino, costOfInode, "inode %d has records, but no attributes", f.ino)
		}
		f.inode = f.invent(mapped, end)
	}
	want := f.inode
	// Releasing an unlinked file may stop at any record.
	if want.Links > 0 {
		c.compareFile(f, &want, mapped, end)
	}
	if !f.hasInode || want != f.inode {
		c.change(func(tx *metadata.Tx) { tx.PutInode(&want) })
	}
	c.nodes = append(c.nodes, node{
		ino: f.ino, fileType: want.Type(), unlinked: want.Links == 0, trimming: want.Trimming, invented: !f.hasInode,
	})
}

func (c *checker) compareFile(f *file, want *metadata.Inode, mapped, end int64) {
	if want.Mapped != mapped {
		c.report(f.ino, "", "inode %d counts %d mapped bytes; its extents hold %d", f.ino, want.Mapped, mapped)
		want.Mapped = mapped
	}
	switch {
	case mapped > 0 && !want.IsRegular():
		c.report(f.ino, fmt.Sprintf("%d bytes that no file shows", mapped), "inode %d has extents, and is not a regular file", f.ino)
		if c.Repair && c.err == nil {
			c.err = unmapAll(c.store, c.stripes, f.ino)
		}
		want.Mapped = 0
	case end > want.Size && !want.Trimming:
		c.report(f.ino, "", "inode %d has size %d, and extents up to %d", f.ino, want.Size, end)
		want.Size = end
	}
	if want.XattrNames != f.xattrNames {
		c.report(f.ino, "", "inode %d miscounts its extended attributes", f.ino)
		want.XattrNames = f.xattrNames
	}
	if want.Profile != 0 && c.stripes.Profile(stripe.ProfileID(want.Profile)) == nil {
		c.report(f.ino, "the file's choice of profile", "inode %d names the unknown profile %d", f.ino, want.Profile)
		want.Profile = 0
	}
	if want.Type() != syscall.S_IFLNK {
		return
	}
	if !f.hasTarget {
		c.report(f.ino, "the link becomes an empty file", "symbolic link %d has no target", f.ino)
		want.Mode, want.Size = syscall.S_IFREG|0o600, 0
	} else if want.Size != int64(f.targetLength) {
		c.report(f.ino, "", "symbolic link %d has size %d, and a target of %d bytes", f.ino, want.Size, f.targetLength)
		want.Size = int64(f.targetLength)
	}
}

// invent makes attributes that fit the file's other records.
func (f *file) invent(mapped, end int64) metadata.Inode {
	now := metadata.TimestampOf(time.Now())
	inode := metadata.Inode{
		Ino: f.ino, Mode: syscall.S_IFREG | 0o600, Links: 1, Size: end, Mapped: mapped,
		Atime: now, Mtime: now, Ctime: now, Btime: now, XattrNames: f.xattrNames,
	}
	switch {
	case f.hasNames || f.ino == metadata.RootIno:
		inode.Mode, inode.Size, inode.Parent, inode.NextCookie = syscall.S_IFDIR|0o700, 0, metadata.RootIno, metadata.FirstCookie
	case f.hasTarget:
		inode.Mode, inode.Size = syscall.S_IFLNK|0o777, int64(f.targetLength)
	}
	return inode
}
