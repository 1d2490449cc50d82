package tree

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe"
)

// A Problem is one fault of the namespace.
type Problem struct {
	Ino    uint64 // the file that it concerns, or 0
	Detail string
	Cost   string // what mending it loses
}

// CheckOptions say what Check may change.
type CheckOptions struct {
	Repair bool
	// Aside is the prefix under which repair keeps the records that it removes.
	Aside []byte
}

// A node is an inode as it will be once the faults found so far are mended.
// Later passes read nodes rather than records, so that one fault is reported
// once, whether or not it is repaired. It must hold no pointer: see reserveNodes.
type node struct {
	ino      uint64
	holder   uint64 // for a directory, the one whose entry names it
	fileType uint32
	names    uint32 // entries that name it
	entries  uint32 // that it holds
	subdirs  uint32
	unlinked bool
	trimming bool
	invented bool // its record was lost, so its counts are not worth reporting
	reached  bool
}

type checker struct {
	CheckOptions
	ctx      context.Context
	store    *metadata.Store
	stripes  *stripe.Store
	nodes    []node // by inode number
	problems []Problem
	err      error // the store's first; it ends the check
	nextIno  uint64
	lostDir  uint64
}

// Check verifies the namespace, which nothing else may be changing. It returns
// the faults, all of them mended if o.Repair is set, and the number of inodes.
func Check(ctx context.Context, store *metadata.Store, stripes *stripe.Store, o CheckOptions) ([]Problem, int, error) {
	c := &checker{CheckOptions: o, ctx: ctx, store: store, stripes: stripes}
	var release func()
	c.nodes, release = reserveNodes(store)
	defer release()
	counted := 0
	for _, pass := range []func(){
		c.checkFiles,
		func() { counted = len(c.nodes) },
		c.checkDirectories,
		func() { c.checkCounters(counted) },
		c.attachUnreachable,
		c.checkLinks,
		c.checkOrphans,
	} {
		if c.err == nil {
			pass()
		}
	}
	return c.problems, len(c.nodes), c.err
}

func (c *checker) node(ino uint64) *node {
	i, found := slices.BinarySearchFunc(c.nodes, ino, func(n node, ino uint64) int { return cmp.Compare(n.ino, ino) })
	if !found {
		return nil
	}
	return &c.nodes[i]
}

func (c *checker) scan(prefix []byte, visit func(key, value []byte)) {
	err := Scan(c.ctx, c.store, prefix, func(key, value []byte) error {
		visit(key, value)
		return c.err
	})
	c.err = cmp.Or(c.err, err)
}

func (c *checker) view(read func(*metadata.Tx)) {
	err := c.store.View(func(tx *metadata.Tx) error { read(tx); return nil })
	c.err = cmp.Or(c.err, err, c.ctx.Err())
}

// change applies a fix, if repair is on.
func (c *checker) change(fix func(*metadata.Tx)) {
	if c.Repair && c.err == nil {
		c.err = c.store.Update(func(tx *metadata.Tx) error { fix(tx); return nil })
	}
}

func (c *checker) changeInode(ino uint64, fix func(*metadata.Inode)) {
	c.change(func(tx *metadata.Tx) {
		if inode, err := tx.Inode(ino); err == nil {
			fix(&inode)
			tx.PutInode(&inode)
		}
	})
}

func (c *checker) report(ino uint64, cost, format string, args ...any) {
	c.problems = append(c.problems, Problem{Ino: ino, Detail: fmt.Sprintf(format, args...), Cost: cost})
}

// setAside moves a record out of the namespace, and keeps its bytes.
func (c *checker) setAside(ino uint64, key, value []byte, why error, cost string) {
	c.report(ino, cost, "invalid record %x: %v", key, why)
	c.change(func(tx *metadata.Tx) {
		const longestKept = 400
		tx.Put(append(slices.Clip(c.Aside), key[:min(len(key), longestKept)]...), value)
		tx.Delete(key)
	})
}

func (c *checker) checkCounters(inodes int) {
	var stored metadata.InodeCounters
	var err error
	c.view(func(tx *metadata.Tx) { stored, err = tx.InodeCounters() })
	c.nextIno = max(stored.Next, c.nodes[len(c.nodes)-1].ino+1)
	want := metadata.InodeCounters{Next: c.nextIno, Count: uint64(inodes)}
	switch {
	case err != nil:
		c.report(0, "", "inode counters: %v", err)
	case stored != want:
		c.report(0, "", "the counters say %d inodes below %d; there are %d below %d", stored.Count, stored.Next, want.Count, want.Next)
	default:
		return
	}
	c.change(func(tx *metadata.Tx) { tx.PutInodeCounters(want) })
}

func (c *checker) checkOrphans() {
	listed := map[uint64]bool{}
	c.scan([]byte{byte(metadata.TableOrphans)}, func(key, value []byte) {
		ino, err := metadata.DecodeOrphan(key, value)
		if err != nil {
			c.setAside(0, key, value, err, "")
			return
		}
		listed[ino] = true
		if n := c.node(ino); n == nil || !n.unlinked && !n.trimming {
			c.report(ino, "", "inode %d is listed as an orphan, and is not one", ino)
			c.change(func(tx *metadata.Tx) { tx.DeleteOrphan(ino) })
		}
	})
	for _, n := range c.nodes {
		if (n.unlinked || n.trimming) && !listed[n.ino] {
			c.report(n.ino, "", "inode %d has space to release, and is not listed as an orphan", n.ino)
			c.change(func(tx *metadata.Tx) { tx.PutOrphan(n.ino) })
		}
	}
}
