package rebuild

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"path"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/stripe"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	testChunk = 256 * kib
	testDisk  = 24 * mib
)

// A bench is an array on simulated disks, and the files that it should hold.
type bench struct {
	*testing.T
	*Volume
	shelf  *simdisk.Shelf
	inodes map[string]uint64
	files  map[string][]byte
	random *rand.ChaCha8
}

// onBench runs a test on a simulated clock, with the array mounted.
func onBench(t *testing.T, code string, disks int, test func(*bench)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, code, simdisk.NewShelf(1, disks, testDisk))
		defer b.abandon()
		test(b)
	})
}

func newBench(t *testing.T, code string, shelf *simdisk.Shelf) *bench {
	b := &bench{T: t, shelf: shelf, inodes: map[string]uint64{"/": metadata.RootIno}, files: map[string][]byte{}, random: rand.NewChaCha8([32]byte{})}
	b.must(Create(shelf.Devices(), CreateOptions{Code: code, Cell: 4 * kib, ChunkSize: testChunk}))
	b.mount()
	return b
}

func (b *bench) must(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b *bench) refused(err, want error) {
	b.Helper()
	if !errors.Is(err, want) {
		b.Fatalf("got %v, want %v", err, want)
	}
}

func (b *bench) done(r Report, err error) Report {
	b.Helper()
	b.must(err)
	return r
}

func (b *bench) unmount() {
	b.Helper()
	if b.Volume != nil {
		b.must(b.Close())
		b.Volume = nil
	}
}

func (b *bench) abandon() {
	for _, d := range b.shelf.Disks() {
		d.Plug()
	}
	if b.Volume != nil {
		_ = b.Close()
		b.Volume = nil
	}
}

func (b *bench) crash() {
	b.shelf.CutPower()
	b.abandon()
	b.shelf.RestorePower()
}

func (b *bench) open(o Options, without ...int) {
	b.Helper()
	b.unmount()
	v, err := Open(b.shelf.Devices(without...), o)
	b.must(err)
	b.Volume = v
}

func (b *bench) mount(without ...int) {
	b.Helper()
	b.open(Options{Background: true}, without...)
}

func (b *bench) update(change func(tx *metadata.Tx)) {
	b.Helper()
	b.must(b.Meta.Update(func(tx *metadata.Tx) error { change(tx); return nil }))
}

func (b *bench) changeInode(name string, change func(*metadata.Inode)) {
	b.update(func(tx *metadata.Tx) {
		inode, _ := tx.Inode(b.inodes[name])
		change(&inode)
		tx.PutInode(&inode)
	})
}

// create makes a file or a directory as the filesystem would.
func (b *bench) create(name string, fileType uint32) {
	b.update(func(tx *metadata.Tx) {
		dir, _ := tx.Inode(b.inodes[path.Dir(name)])
		counters, _ := tx.InodeCounters()
		inode := metadata.Inode{Ino: counters.Next, Mode: fileType | 0o755, Links: 1, Profile: dir.Profile}
		if inode.IsDir() {
			inode.Links, inode.Parent, inode.NextCookie = 2, dir.Ino, metadata.FirstCookie
			dir.Links++
		}
		tx.PutEntry(dir.Ino, metadata.Entry{Name: path.Base(name), Ino: inode.Ino, Type: fileType, Cookie: dir.NextCookie})
		dir.NextCookie++
		tx.PutInode(&dir)
		tx.PutInode(&inode)
		tx.PutInodeCounters(metadata.InodeCounters{Next: counters.Next + 1, Count: counters.Count + 1})
		b.inodes[name] = inode.Ino
	})
}

func (b *bench) mkdir(name, code string) {
	b.create(name, syscall.S_IFDIR)
	if code != "" {
		id := b.profile(code)
		b.changeInode(name, func(n *metadata.Inode) { n.Profile = uint32(id) })
	}
}

func (b *bench) profile(code string) stripe.ProfileID {
	b.Helper()
	p, err := placement.NewProfile(code, "", 4*kib, testChunk)
	b.must(err)
	id, err := b.Stripes.AddProfile(p)
	b.must(err)
	return id
}

// tryWrite creates or replaces a file, with random bytes.
func (b *bench) tryWrite(name string, size int) error {
	data := make([]byte, size)
	_, _ = b.random.Read(data)
	dir, _ := topInode(b.stores, b.inodes[path.Dir(name)])
	written, err := b.Stripes.Write(stripe.ProfileID(dir.Profile), data, 0)
	if err != nil {
		return err
	}
	if b.files[name] == nil {
		b.create(name, syscall.S_IFREG)
	}
	b.update(func(tx *metadata.Tx) {
		inode, _ := tx.Inode(b.inodes[name])
		inode.Mapped += b.Stripes.Map(tx, inode.Ino, 0, written)
		inode.Size = int64(size)
		tx.PutInode(&inode)
	})
	b.files[name] = data
	return nil
}

func (b *bench) write(name string, size int) {
	b.Helper()
	b.must(b.tryWrite(name, size))
}

func (b *bench) remove(name string) {
	b.update(func(tx *metadata.Tx) {
		dir := b.inodes[path.Dir(name)]
		e, _ := tx.Entry(dir, path.Base(name))
		tx.DeleteEntry(dir, e)
		b.Stripes.Unmap(tx, e.Ino, 0, metadata.MaxFileSize, 1<<20)
		tx.DeleteInode(e.Ino)
		counters, _ := tx.InodeCounters()
		counters.Count--
		tx.PutInodeCounters(counters)
	})
	delete(b.files, name)
}

// read returns whether a file can be read. Wrong bytes fail the test.
func (b *bench) read(name string) bool {
	b.Helper()
	want := b.files[name]
	for at := 0; at < len(want); at += mib {
		var reading *stripe.Reading
		part := want[at:min(at+mib, len(want))]
		b.must(b.Meta.View(func(tx *metadata.Tx) error {
			reading = b.Stripes.Locate(tx, b.inodes[name], int64(at), len(part), true)
			return nil
		}))
		pieces, err := reading.Slices()
		got := bytes.Join(pieces, nil)
		reading.Release()
		if errors.Is(err, stripe.ErrDamaged) {
			return false
		}
		if b.must(err); !bytes.Equal(got, part) {
			b.Fatalf("%s has wrong bytes after offset %d", name, at)
		}
	}
	return true
}

func (b *bench) unreadable() (names []string) {
	b.Helper()
	for name := range b.files {
		if !b.read(name) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func (b *bench) verify() {
	b.Helper()
	if names := b.unreadable(); names != nil {
		b.Fatalf("unreadable: %v", names)
	}
}

// verifyWithout reads everything from the other disks, and checks the structure.
func (b *bench) verifyWithout(disks ...int) {
	b.Helper()
	b.open(Options{ReadOnly: true}, disks...)
	b.verify()
	if r := b.check(false); r.Found > 0 {
		b.Fatalf("fsck: %+v", r.Problems)
	}
}

func (b *bench) check(repair bool) CheckReport {
	b.Helper()
	r, err := b.Check(b.Context(), repair, nil)
	b.must(err)
	return r
}

func (b *bench) expect(state State, survives int) Status {
	b.Helper()
	s := b.Status()
	if s.State != state || s.Survives != survives {
		b.Fatalf("%s, survives %d (%s); want %s, %d", s.State, s.Survives, s.Cause, state, survives)
	}
	return s
}

// settle lets time pass, and then the jobs end.
func (b *bench) settle(d time.Duration) {
	b.Helper()
	time.Sleep(d)
	for range 600 {
		if synctest.Wait(); len(b.Status().Jobs) == 0 {
			return
		}
		time.Sleep(time.Second)
	}
	b.Fatalf("jobs never end: %+v", b.Status().Jobs)
}

func (b *bench) heard(name string) bool {
	return slices.ContainsFunc(b.Events(), func(e Event) bool { return e.Name == name })
}

func (b *bench) segments() (all []stripe.Segment) {
	b.must(b.stores.EachSegment(b.Context(), func(seg stripe.Segment) { all = append(all, seg) }))
	return all
}

// cellAt returns the disk and the offset of a cell of a segment's stripe.
func (b *bench) cellAt(seg stripe.Segment, stripe, cell int) (*simdisk.Disk, int64) {
	slot, offset := b.stores.Profile(seg.Profile).Geometry.Place(stripe, cell)
	chunk := seg.Slots[slot].Chunk
	return b.shelf.Disk(int(chunk.Disk)), simdisk.ChunkOffset(b.Array, chunk) + offset
}

func (b *bench) onto(disks int) RebuildOptions {
	var devs []array.Device
	for range disks {
		devs = append(devs, b.shelf.Add(testDisk).Device())
	}
	return RebuildOptions{Onto: devs}
}

func pathsOf(files []DamagedFile) (paths []string) {
	for _, f := range files {
		paths = append(paths, f.Path)
	}
	return paths
}
