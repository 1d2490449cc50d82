package tree

import (
	"encoding/binary"
	"syscall"

	"github.com/ecfs/ecfs/metadata"
)

// checkDirectories matches the two records of each entry, and counts the
// names of each inode.
func (c *checker) checkDirectories() {
	for i := range c.nodes {
		if dir := &c.nodes[i]; dir.fileType == syscall.S_IFDIR && c.err == nil {
			c.checkDirectory(dir)
		}
	}
}

func listingKey(dir, cookie uint64) []byte {
	return binary.BigEndian.AppendUint64(metadata.AppendFileKey(nil, dir, metadata.KindListing), cookie)
}

func (c *checker) checkDirectory(dir *node) {
	var highest uint64
	var displaced []metadata.Entry // their cookies belong to other names
	seen := func(e metadata.Entry) {
		highest = max(highest, e.Cookie)
		c.checkEntry(dir, e)
	}
	c.scan(metadata.AppendFileKey(nil, dir.ino, metadata.KindName), func(key, value []byte) {
		e, err := metadata.DecodeName(string(key[metadata.FileKeyLength:]), value)
		if err != nil {
			return
		}
		var listed metadata.Entry
		c.view(func(tx *metadata.Tx) {
			key := listingKey(dir.ino, e.Cookie)
			value, _ := tx.Get(key)
			listed, _ = metadata.DecodeListing(key[metadata.FileKeyLength:], value)
		})
		if listed != e {
			c.report(dir.ino, "", "the entry %q of directory %d is not in its listing", e.Name, dir.ino)
			if listed.Name != "" && listed.Name != e.Name {
				displaced = append(displaced, e)
				return
			}
			c.change(func(tx *metadata.Tx) { tx.PutEntry(dir.ino, e) })
		}
		seen(e)
	})
	c.scan(metadata.AppendFileKey(nil, dir.ino, metadata.KindListing), func(key, value []byte) {
		e, err := metadata.DecodeListing(key[metadata.FileKeyLength:], value)
		if err != nil {
			return
		}
		var named metadata.Entry
		c.view(func(tx *metadata.Tx) { named, err = tx.Entry(dir.ino, e.Name) })
		switch {
		case err != nil:
			c.report(dir.ino, "", "the entry %q of directory %d is listed, but cannot be looked up", e.Name, dir.ino)
			c.change(func(tx *metadata.Tx) { tx.PutEntry(dir.ino, e) })
			seen(e)
		case named.Cookie != e.Cookie:
			c.report(dir.ino, "", "the entry %q of directory %d is listed in the wrong place", e.Name, dir.ino)
			c.change(func(tx *metadata.Tx) { tx.Delete(key) })
		}
	})
	var next uint64
	c.view(func(tx *metadata.Tx) {
		inode, _ := tx.Inode(dir.ino)
		next = inode.NextCookie
	})
	if highest >= next && !dir.invented {
		c.report(dir.ino, "", "directory %d would give out cookie %d again", dir.ino, next)
	}
	for _, e := range displaced {
		e.Cookie = max(next, highest+1, metadata.FirstCookie)
		c.change(func(tx *metadata.Tx) { tx.PutEntry(dir.ino, e) })
		seen(e)
	}
	if highest >= next {
		c.changeInode(dir.ino, func(inode *metadata.Inode) { inode.NextCookie = max(highest+1, metadata.FirstCookie) })
	}
}

func (c *checker) checkEntry(dir *node, e metadata.Entry) {
	child := c.node(e.Ino)
	switch {
	case child == nil:
		c.report(dir.ino, "the name", "the entry %q of directory %d names inode %d, which does not exist", e.Name, dir.ino, e.Ino)
	case child.holder != 0:
		c.report(dir.ino, "the second name", "directory %d has a second name, %q in directory %d", e.Ino, e.Name, dir.ino)
	default:
		if child.fileType != e.Type {
			c.report(e.Ino, "", "the entry %q of directory %d has the wrong file type", e.Name, dir.ino)
			e.Type = child.fileType
			c.change(func(tx *metadata.Tx) { tx.PutEntry(dir.ino, e) })
		}
		dir.adopt(child)
		return
	}
	c.change(func(tx *metadata.Tx) { tx.DeleteEntry(dir.ino, e) })
}

func (n *node) adopt(child *node) {
	n.entries++
	child.names++
	child.unlinked = false
	if child.fileType == syscall.S_IFDIR {
		n.subdirs++
		child.holder = n.ino
	}
}
