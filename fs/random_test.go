package fs

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/rebuild"
)

var seeds = flag.Int("seeds", 6, "how many seeds the random tests try")

// observe builds a model from what the filesystem shows.
func (x *fixture) observe(ino, parent uint64) *node {
	attr := x.attr(ino)
	n := newNode(ino, attr.Mode)
	n.uid, n.links = attr.UID, attr.Links
	list, value := make([]byte, 1024), make([]byte, 1024)
	length, err := x.ListXattr(ino, true, list)
	must(x.t, err)
	for name := range strings.FieldsFuncSeq(string(list[:length]), func(r rune) bool { return r == 0 }) {
		length, err := x.GetXattr(ino, name, value)
		must(x.t, err)
		n.xattrs[name] = string(value[:length])
	}
	if length != int(attr.XattrNames) {
		x.t.Fatalf("inode %d counts %d bytes of names and lists %d", ino, attr.XattrNames, length)
	}
	switch {
	case attr.IsRegular():
		n.data, n.mapped = x.content(ino), x.dataMap(ino, attr.Size)
		if mapped := bytes.Count(n.mapped, []byte{1}); mapped != int(attr.Mapped) {
			x.t.Fatalf("inode %d counts %d bytes and maps %d", ino, attr.Mapped, mapped)
		}
	case attr.IsDir():
		links := uint32(2)
		for _, e := range x.entries(ino) {
			found, err := x.Lookup(ino, e.Name)
			must(x.t, err)
			x.Forget(found.Ino, 1)
			if found.Ino != e.Ino || n.add(e.Name, x.observe(e.Ino, ino)) != nil {
				x.t.Fatalf("%q is listed twice, or as %d and found as %d", e.Name, e.Ino, found.Ino)
			}
			if found.IsDir() {
				links++
			}
		}
		if attr.Links != links || attr.Parent != parent {
			x.t.Fatalf("directory %d has %d links and parent %d, want %d and %d", ino, attr.Links, attr.Parent, links, parent)
		}
	}
	return n
}

func (x *fixture) dataMap(ino uint64, size int64) []byte {
	mapped := make([]byte, size)
	for off := int64(0); ; {
		start, err := x.NextData(ino, off)
		if errors.Is(err, syscall.ENXIO) {
			return mapped
		}
		must(x.t, err)
		off, err = x.NextHole(ino, start)
		must(x.t, err)
		copy(mapped[start:], bytes.Repeat([]byte{1}, int(off-start)))
	}
}

// A driver makes each random call on both the filesystem and the model.
type driver struct {
	x     *fixture
	model *node
	*rand.Rand
}

func newDriver(x *fixture, seed int) *driver {
	return &driver{x: x, model: newNode(root, syscall.S_IFDIR|0o755), Rand: rand.New(rand.NewPCG(uint64(seed), 0))}
}

func (d *driver) pick(wanted func(*node) bool) *node {
	nodes := slices.DeleteFunc(d.model.all(), func(n *node) bool { return !wanted(n) })
	if len(nodes) == 0 {
		return nil
	}
	return nodes[d.IntN(len(nodes))]
}

func (d *driver) name() string { return string(rune('a' + d.IntN(4))) }

// span is spread evenly over the powers of two up to 256 KiB.
func (d *driver) span() int { return 1 + d.IntN(1<<d.IntN(19)) }

func (d *driver) step() (call string, got, want error) {
	if file := d.pick((*node).isRegular); file != nil && d.IntN(2) == 0 {
		return d.changeData(file)
	}
	if d.IntN(5) == 0 {
		return d.changeAttributes(d.pick(func(*node) bool { return true }))
	}
	return d.changeNames(d.pick((*node).isDir), d.name())
}

func (d *driver) changeNames(dir *node, name string) (call string, got, want error) {
	switch choice := d.IntN(12); {
	case choice < 4:
		mode := []uint32{syscall.S_IFREG, syscall.S_IFREG, syscall.S_IFDIR, syscall.S_IFIFO}[choice] | 0o777
		n, err := d.x.Create(dir.ino, name, NewFile{Mode: mode, Umask: 0o027})
		if err == nil {
			d.x.Forget(n.Ino, 1)
		}
		return "create", err, dir.add(name, newNode(n.Ino, mode&^0o027))
	case choice < 6:
		return "unlink", d.x.Unlink(dir.ino, name), dir.remove(name, false)
	case choice < 7:
		return "rmdir", d.x.Rmdir(dir.ino, name), dir.remove(name, true)
	case choice < 8 && d.pick((*node).isRegular) != nil:
		file := d.pick((*node).isRegular)
		if _, got = d.x.Link(file.ino, dir.ino, name); got == nil {
			d.x.Forget(file.ino, 1)
		}
		if want = dir.add(name, file); want == nil {
			file.links++
		}
		return "link", got, want
	}
	to, newName, flags := d.pick((*node).isDir), d.name(), uint32(d.IntN(3))
	return fmt.Sprint("rename ", flags), d.x.Rename(dir.ino, name, to.ino, newName, flags), dir.rename(name, to, newName, flags)
}

func (d *driver) changeAttributes(n *node) (call string, got, want error) {
	name := "user." + d.name()
	switch d.IntN(3) {
	case 0:
		n.mode, n.uid = n.mode&syscall.S_IFMT|d.Uint32N(0o2000), d.Uint32()
		return "setattr", errOf(d.x.SetAttr(n.ino, Change{Fields: SetMode | SetUID, Mode: n.mode, UID: n.uid})), nil
	case 1:
		n.xattrs[name] = strings.Repeat(d.name(), d.IntN(5))
		return "setxattr", d.x.SetXattr(n.ino, name, []byte(n.xattrs[name]), XattrOptions{}), nil
	}
	if _, ok := n.xattrs[name]; !ok {
		want = syscall.ENODATA
	}
	delete(n.xattrs, name)
	return "removexattr", d.x.RemoveXattr(n.ino, name), want
}

func (d *driver) changeData(n *node) (call string, got, want error) {
	off, length := d.span()-1, d.span()
	switch d.IntN(8) {
	case 0:
		n.resize(off)
		return "truncate", errOf(d.x.SetAttr(n.ino, Change{Fields: SetSize, Size: int64(off)})), nil
	case 1:
		zeros := make([]byte, max(0, min(length, len(n.data)-off)))
		n.put(off, zeros, zeros)
		return "punch", d.x.Fallocate(n.ino, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, int64(off), int64(length)), nil
	case 2:
		n.put(off, make([]byte, length), make([]byte, length))
		return "zero", d.x.Fallocate(n.ino, unix.FALLOC_FL_ZERO_RANGE, int64(off), int64(length)), nil
	case 3, 4:
		src := d.pick((*node).isRegular)
		from := d.IntN(len(src.data) + 1)
		end := min(from+length, len(src.data))
		copied, err := d.x.Clone(src.ino, int64(from), n.ino, int64(off), int64(length))
		if src == n && off < end && from < off+end-from {
			return "clone", err, syscall.EINVAL
		}
		n.put(off, slices.Clone(src.data[from:end]), slices.Clone(src.mapped[from:end]))
		if err == nil && int(copied) != end-from {
			err = fmt.Errorf("copied %d of %d", copied, end-from)
		}
		return "clone", err, nil
	}
	data := randomBytes(d.Uint64(), length)
	n.put(off, data, bytes.Repeat([]byte{1}, length))
	return "write", d.x.Write(n.ino, int64(off), data, WriteOptions{}), nil
}

func (d *driver) compare(when string) {
	d.x.t.Helper()
	if got, want := d.x.observe(root, root).String(), d.model.String(); got != want {
		d.x.t.Fatalf("%s the filesystem holds\n%s\nand the model\n%s", when, got, want)
	}
}

func forEachSeed(t *testing.T, test func(*testing.T, *driver)) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(t, newDriver(newFixture(t), seed)) })
		})
	}
}

func TestRandomCallsMatchTheModel(t *testing.T) {
	forEachSeed(t, func(t *testing.T, d *driver) {
		for i := range 1200 {
			call, got, want := d.step()
			wantErr(t, fmt.Sprintf("call %d, %s", i, call), got, want)
			switch i % 400 {
			case 100, 300:
				must(t, d.x.Sync())
			case 200:
				d.compare(fmt.Sprint("after call ", i))
				d.x.reopen(rebuild.Options{})
			}
		}
		d.x.reopen(rebuild.Options{ReadOnly: true}, d.Perm(6)[:2]...)
		d.compare("without two disks")
		d.x.reopen(rebuild.Options{})
		d.x.removeAll(root)
		for name := range d.model.xattrs {
			must(t, d.x.RemoveXattr(root, name))
		}
		d.x.requireEmpty()
	})
}

func (x *fixture) removeAll(dir uint64) {
	for _, e := range x.entries(dir) {
		if e.Type == syscall.S_IFDIR {
			x.removeAll(e.Ino)
		}
		must(x.t, x.remove(dir, e.Name, e.Type == syscall.S_IFDIR))
	}
}

func TestACrashShowsOneMomentSinceTheLastSync(t *testing.T) {
	forEachSeed(t, func(t *testing.T, d *driver) {
		for range 5 {
			moments := []string{d.model.String()}
			d.x.shelf.CutPowerAfter(1 + d.IntN(100))
			for d.x.shelf.Powered() {
				call, got, want := d.step()
				moments = append(moments, d.model.String())
				if d.x.shelf.Powered() {
					wantErr(t, call, got, want)
				}
				if d.IntN(8) == 0 && d.x.Sync() == nil && errors.Is(got, want) {
					moments = moments[len(moments)-1:]
				}
			}
			d.x.crash()
			d.model = d.x.observe(root, root)
			if !slices.Contains(moments, d.model.String()) {
				t.Fatalf("the filesystem holds\n%s\nwhich is none of %d moments since\n%s", d.model, len(moments), moments[0])
			}
			d.model.joinLinks(map[uint64]*node{})
		}
	})
}

// joinLinks makes the names of one file share a node.
func (n *node) joinLinks(seen map[uint64]*node) {
	for name, child := range n.children {
		if seen[child.ino] == nil {
			seen[child.ino] = child
			child.joinLinks(seen)
		}
		n.children[name] = seen[child.ino]
	}
}
