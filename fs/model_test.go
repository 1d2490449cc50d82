package fs

import (
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// A node is a file of the model: a tree in memory, with no thought of cost.
type node struct {
	ino      uint64
	mode     uint32
	uid      uint32
	links    uint32 // of anything but a directory
	data     []byte
	mapped   []byte // 1 for each byte of data that is no hole
	xattrs   map[string]string
	children map[string]*node
}

func newNode(ino uint64, mode uint32) *node {
	return &node{ino: ino, mode: mode, links: 1, xattrs: map[string]string{}, children: map[string]*node{}}
}

func (n *node) isDir() bool { return n.mode&syscall.S_IFMT == syscall.S_IFDIR }

func (n *node) isRegular() bool { return n.mode&syscall.S_IFMT == syscall.S_IFREG }

// all lists n and what lies beneath it, in a fixed order.
func (n *node) all() []*node {
	nodes := []*node{n}
	for _, name := range slices.Sorted(maps.Keys(n.children)) {
		nodes = append(nodes, n.children[name].all()...)
	}
	return nodes
}

func (n *node) resize(size int) {
	more := make([]byte, max(0, size-len(n.data)))
	n.data, n.mapped = append(n.data, more...)[:size], append(n.mapped, more...)[:size]
}

func (n *node) put(off int, data, mapped []byte) {
	if len(data) > 0 {
		n.resize(max(len(n.data), off+len(data)))
		copy(n.data[off:], data)
		copy(n.mapped[off:], mapped)
	}
}

func (n *node) add(name string, child *node) error {
	if n.children[name] != nil {
		return syscall.EEXIST
	}
	n.children[name] = child
	return nil
}

func (n *node) remove(name string, wantDir bool) error {
	switch child := n.children[name]; {
	case child == nil:
		return syscall.ENOENT
	case wantDir && !child.isDir():
		return syscall.ENOTDIR
	case !wantDir && child.isDir():
		return syscall.EISDIR
	case len(child.children) > 0:
		return syscall.ENOTEMPTY
	default:
		child.links--
		delete(n.children, name)
		return nil
	}
}

func (n *node) rename(name string, to *node, newName string, flags uint32) error {
	source, target := n.children[name], to.children[newName]
	exchange := flags == unix.RENAME_EXCHANGE
	switch {
	case source == nil || exchange && target == nil:
		return syscall.ENOENT
	case flags == unix.RENAME_NOREPLACE && target != nil:
		return syscall.EEXIST
	case source == target:
		return nil
	case slices.Contains(source.all(), to), exchange && slices.Contains(target.all(), n):
		return syscall.EINVAL
	case exchange:
		n.children[name], to.children[newName] = target, source
		return nil
	case target != nil && slices.Contains(target.all(), n):
		return syscall.ENOTEMPTY
	case target != nil:
		if err := to.remove(newName, source.isDir()); err != nil {
			return err
		}
	}
	delete(n.children, name)
	return to.add(newName, source)
}

// describe prints all that a program could learn of the tree, but its times.
func (n *node) describe(out *strings.Builder, path string, parent uint64) {
	links := n.links
	if n.isDir() {
		links = 2
		for _, child := range n.children {
			if child.isDir() {
				links++
			}
		}
	} else {
		parent = 0
	}
	fmt.Fprintf(out, "%s ino=%d parent=%d mode=%o uid=%d links=%d size=%d mapped=%d data=%x holes=%x xattrs=%v\n",
		path, n.ino, parent, n.mode, n.uid, links, len(n.data), strings.Count(string(n.mapped), "\x01"),
		crc32.ChecksumIEEE(n.data), crc32.ChecksumIEEE(n.mapped), n.xattrs)
	for _, name := range slices.Sorted(maps.Keys(n.children)) {
		n.children[name].describe(out, path+"/"+name, n.ino)
	}
}

func (n *node) String() string {
	var out strings.Builder
	n.describe(&out, "", root)
	return out.String()
}
