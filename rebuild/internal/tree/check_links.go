package tree

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/ecfs/ecfs/metadata"
)

const lostAndFound = "lost+found"

// attachUnreachable gives a name in /lost+found to whatever the root does not
// lead to.
func (c *checker) attachUnreachable() {
	root := c.node(metadata.RootIno)
	root.reached, root.unlinked, root.holder = true, false, metadata.RootIno
	var lost []uint64
	for i := range c.nodes {
		n := &c.nodes[i]
		switch {
		case n.unlinked && n.entries == 0:
		case n.fileType == syscall.S_IFDIR:
			if top := c.climb(n); top != nil {
				lost = append(lost, top.ino)
			}
		case n.names == 0:
			lost = append(lost, n.ino)
		}
	}
	for _, ino := range lost {
		c.report(ino, "its name; it goes to /"+lostAndFound, "no path leads to inode %d", ino)
		c.node(ino).invented, c.node(ino).unlinked = true, false
		if c.Repair {
			dir := c.lostDirectory()
			c.link(c.node(dir), fmt.Sprintf("#%d", ino), c.node(ino))
		}
	}
}

// climb follows a directory's holders. If they do not lead to the root, it
// returns the topmost, having cut it loose if they form a ring.
func (c *checker) climb(n *node) (top *node) {
	passed := map[*node]bool{}
	for !n.reached {
		n.reached, passed[n] = true, true
		if n.holder == 0 {
			return n
		}
		holder := c.node(n.holder)
		if passed[holder] {
			c.cut(holder, n)
			return n
		}
		n = holder
	}
	return nil
}

func (c *checker) cut(dir, child *node) {
	dir.entries--
	dir.subdirs--
	child.holder, child.names = 0, 0
	c.change(func(tx *metadata.Tx) {
		var found metadata.Entry
		tx.Entries(dir.ino, 0, func(e metadata.Entry, _ error) bool {
			found = e
			return e.Ino != child.ino
		})
		if found.Ino == child.ino {
			tx.DeleteEntry(dir.ino, found)
		}
	})
}

// lostDirectory finds or makes /lost+found. It may move the nodes.
func (c *checker) lostDirectory() uint64 {
	if c.lostDir == 0 {
		c.view(func(tx *metadata.Tx) {
			if e, err := tx.Entry(metadata.RootIno, lostAndFound); err == nil && e.Type == syscall.S_IFDIR {
				c.lostDir = e.Ino
			}
		})
	}
	if c.lostDir == 0 {
		c.lostDir = c.nextIno
		c.nodes = append(c.nodes, node{ino: c.lostDir, fileType: syscall.S_IFDIR, invented: true})
		c.change(func(tx *metadata.Tx) {
			now := metadata.TimestampOf(time.Now())
			tx.PutInode(&metadata.Inode{
				Ino: c.lostDir, Mode: syscall.S_IFDIR | 0o700, Links: 2, Atime: now, Mtime: now, Ctime: now, Btime: now,
				Parent: metadata.RootIno, NextCookie: metadata.FirstCookie,
			})
			tx.PutInodeCounters(metadata.InodeCounters{Next: c.lostDir + 1, Count: uint64(len(c.nodes))})
		})
		c.link(c.node(metadata.RootIno), lostAndFound, c.node(c.lostDir))
	}
	return c.lostDir
}

// link adds an entry, under a variant of the name if that is taken.
func (c *checker) link(dir *node, name string, child *node) {
	dir.adopt(child)
	dir.invented = true
	c.change(func(tx *metadata.Tx) {
		inode, err := tx.Inode(dir.ino)
		if err != nil {
			return
		}
		e := metadata.Entry{Name: name, Ino: child.ino, Type: child.fileType, Cookie: inode.NextCookie}
		for variant := 1; ; variant++ {
			if _, err := tx.Entry(dir.ino, e.Name); errors.Is(err, metadata.ErrNoRecord) {
				break
			}
			e.Name = fmt.Sprintf("%s.%d", name, variant)
		}
		inode.NextCookie++
		tx.PutInode(&inode)
		tx.PutEntry(dir.ino, e)
	})
}

// checkLinks compares link counts and parents with the entries.
func (c *checker) checkLinks() {
	for _, n := range c.nodes {
		if n.unlinked || c.err != nil {
			continue
		}
		links, parent := n.names, n.holder
		if n.fileType == syscall.S_IFDIR {
			links = 2 + n.subdirs
		}
		var inode metadata.Inode
		c.view(func(tx *metadata.Tx) { inode, _ = tx.Inode(n.ino) })
		if inode.Links != links && !n.invented {
			c.report(n.ino, "", "inode %d counts %d links, and has %d", n.ino, inode.Links, links)
		}
		if inode.Parent != parent && !n.invented {
			c.report(n.ino, "", "directory %d names %d as its parent, and lies in %d", n.ino, inode.Parent, parent)
		}
		if inode.Links != links || inode.Parent != parent {
			c.changeInode(n.ino, func(inode *metadata.Inode) { inode.Links, inode.Parent = links, parent })
		}
	}
}
