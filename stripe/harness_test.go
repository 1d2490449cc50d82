package stripe

import (
	"bytes"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/drive"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/metadata"
)

// A shape is an array to test on.
type shape struct {
	code, layout string
	disks        int
	cell         int
	chunk, size  int64
	spins        bool
}

var plain = shape{code: "rs:4+2", disks: 6, cell: 16 << 10}

// bench is a store on simulated disks, beside the bytes that it should hold.
type bench struct {
	*Store
	t     testing.TB
	shelf *simdisk.Shelf
	rng   *rand.Rand
	files map[uint64][]byte
	// wrap, if set, stands between each disk and the next array to be opened.
	wrap func(array.Device) array.Device
}

// onBench runs a test on a simulated clock, and checks that no buffer leaks.
func onBench(t *testing.T, sh shape, seed uint64, test func(b *bench)) {
	t.Helper()
	before := array.BufferBytesInUse()
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, sh, seed)
		defer func() {
			for _, disk := range b.shelf.Disks() {
				disk.Plug()
			}
			b.abandon()
		}()
		test(b)
	})
	if leaked := array.BufferBytesInUse() - before; leaked != 0 {
		t.Errorf("%d bytes of buffers leaked", leaked)
	}
}

func newBench(t testing.TB, sh shape, seed uint64) *bench {
	if sh.chunk == 0 {
		sh.chunk = 256 << 10
	}
	if sh.size == 0 {
		sh.size = 128 * sh.chunk
	}
	b := &bench{t: t, shelf: simdisk.NewShelf(seed, sh.disks, sh.size), rng: newRandom(seed), files: map[uint64][]byte{}}
	for _, disk := range b.shelf.Disks() {
		if sh.spins {
			disk.Spin(drive.HardDisk.BytesPerSecond, drive.HardDisk.Seek)
		}
	}
	a, err := array.Create(b.shelf.Devices(), array.CreateOptions{ChunkSize: sh.chunk})
	b.must(err)
	p, err := a.Media().NewProfile(sh.code, sh.layout, sh.cell)
	b.must(err)
	m, err := metadata.Format(a, metadata.Options{})
	b.must(err)
	b.Store, err = Format(a, m, p, Options{})
	b.must(err)
	b.must(b.Start())
	return b
}

func newRandom(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 1)) }

func (b *bench) must(err error) {
	if err != nil {
		b.t.Helper()
		b.t.Fatal(err)
	}
}

func (b *bench) close() error {
	s := b.Store
	if b.Store = nil; s == nil {
		return nil
	}
	return errors.Join(s.Close(), s.meta.Close(), s.array.Close())
}

// abandon closes a store that may have stopped.
func (b *bench) abandon() { _ = b.close() }

func (b *bench) open(readOnly bool, without ...int) {
	b.t.Helper()
	devices := b.shelf.Devices(without...)
	if b.wrap != nil {
		for i, device := range devices {
			devices[i] = b.wrap(device)
		}
	}
	a, err := array.Assemble(devices, array.Options{ReadOnly: readOnly})
	b.must(err)
	m, err := metadata.Open(a, metadata.Options{ReadOnly: readOnly})
	b.must(err)
	b.Store, err = Open(a, m, Options{ReadOnly: readOnly})
	b.must(err)
	if !readOnly {
		b.must(b.Start())
	}
}

func (b *bench) reopen(readOnly bool, without ...int) {
	b.t.Helper()
	b.must(b.close())
	b.open(readOnly, without...)
}

func (b *bench) crash() {
	b.shelf.CutPower()
	b.abandon()
	b.shelf.RestorePower()
}

func (b *bench) random(n int) []byte {
	var seed [32]byte
	for i := range 8 {
		seed[i] = byte(b.rng.Uint32())
	}
	data := make([]byte, n)
	_, _ = rand.NewChaCha8(seed).Read(data)
	return data
}

func (b *bench) expect(ino uint64, off int64, data []byte) {
	file := slices.Clone(b.files[ino])
	file = append(file, make([]byte, max(0, int(off)+len(data)-len(file)))...)
	copy(file[off:], data)
	b.files[ino] = file
}

func (b *bench) tryWrite(ino uint64, off int64, data []byte) error {
	w, err := b.Write(0, data, off)
	if err != nil {
		return err
	}
	if err = b.meta.Update(func(tx *metadata.Tx) error { b.Map(tx, ino, off, w); return nil }); err != nil {
		b.Abandon(w)
		return err
	}
	b.expect(ino, off, data)
	return nil
}

func (b *bench) write(ino uint64, off int64, n int) {
	b.t.Helper()
	b.must(b.tryWrite(ino, off, b.random(n)))
}

func (b *bench) punch(ino uint64, off, end int64) {
	b.t.Helper()
	b.expect(ino, off, make([]byte, end-off))
	for off < end {
		b.must(b.meta.Update(func(tx *metadata.Tx) error { off, _ = b.Unmap(tx, ino, off, end, 3); return nil }))
	}
}

func (b *bench) remove(ino uint64) {
	b.t.Helper()
	b.must(b.meta.Update(func(tx *metadata.Tx) error { b.Unmap(tx, ino, 0, math.MaxInt64, math.MaxInt); return nil }))
	delete(b.files, ino)
}

func (b *bench) clone(src uint64, srcOff int64, dst uint64, dstOff, length int64) {
	b.t.Helper()
	b.expect(dst, dstOff, b.files[src][srcOff:srcOff+length])
	for at := int64(0); at < length; {
		b.must(b.meta.Update(func(tx *metadata.Tx) error {
			done, _ := b.Share(tx, src, srcOff+at, dst, dstOff+at, length-at, 3)
			at += done
			return nil
		}))
	}
}

func (b *bench) read(ino uint64, off int64, n int, direct bool) ([]byte, error) {
	var r *Reading
	b.must(b.meta.View(func(tx *metadata.Tx) error { r = b.Locate(tx, ino, off, n, direct); return nil }))
	defer r.Release()
	parts, err := r.Slices()
	return bytes.Join(parts, nil), err
}

func (b *bench) check(ino uint64, off int64, n int, direct bool) {
	b.t.Helper()
	got, err := b.read(ino, off, n, direct)
	b.must(err)
	if !bytes.Equal(got, b.files[ino][off:int(off)+n]) {
		b.t.Fatalf("inode %d has wrong bytes among %d at %d", ino, n, off)
	}
}

func (b *bench) checkAll() {
	b.t.Helper()
	for ino, file := range b.files {
		for off := 0; off < len(file); off += 256 << 10 {
			b.check(ino, int64(off), min(256<<10, len(file)-off), false)
		}
	}
}

func (b *bench) segments() (all []Segment) {
	b.must(b.Segments(0, func(seg Segment) bool { all = append(all, seg); return true }))
	return all
}

func (b *bench) scrub(repair bool) (bad, repaired int64, lost int) {
	b.t.Helper()
	for _, seg := range b.segments() {
		report, err := b.Scrub(context.Background(), seg.ID, repair)
		b.must(err)
		for _, blocks := range report.BadBlocks {
			bad += blocks
		}
		repaired, lost = repaired+report.Repaired, lost+len(report.Lost)
	}
	return bad, repaired, lost
}

// requireWhole checks the bytes, the records and every live block.
func (b *bench) requireWhole() {
	b.t.Helper()
	problems, err := b.Audit(context.Background(), false)
	b.must(err)
	if bad, _, lost := b.scrub(false); len(problems) > 0 || bad > 0 || lost > 0 {
		b.t.Fatalf("%d bad blocks, %d lost ranges, and the problems %+v", bad, lost, problems)
	}
	b.checkAll()
}

// resync rewrites in place whatever the disks present have missed.
func (b *bench) resync() {
	b.t.Helper()
	b.must(b.SealOpen())
	for _, seg := range b.segments() {
		targets := map[int]array.Chunk{}
		for i, slot := range seg.Slots {
			if slot.Missing && b.array.Online(slot.Chunk.Disk) {
				targets[i] = slot.Chunk
			}
		}
		if len(targets) > 0 {
			_, err := b.Restore(context.Background(), seg, targets)
			b.must(err)
		}
	}
}

// cellOnDisk finds a cell of a segment's stripe on the shelf.
func (b *bench) cellOnDisk(seg Segment, stripe, cell int) (*simdisk.Disk, int64) {
	slot, offset := seg.view.Profile.Geometry.Place(stripe, cell)
	chunk := seg.Slots[slot].Chunk
	return b.shelf.Disk(int(chunk.Disk)), simdisk.ChunkOffset(b.array, chunk) + offset
}
