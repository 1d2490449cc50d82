package array_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/array/internal/label"
	"github.com/ecfs/ecfs/array/internal/mark"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/internal/testenv"
)

// fillChunk stores a pattern in all of a chunk of disk 0, counted from its end.
func fillChunk(t *testing.T, a *array.Array, fromEnd int64) (array.Chunk, []byte) {
	t.Helper()
	c, data := array.Chunk{Index: uint32(a.Disks()[0].Chunks - fromEnd)}, pattern(1, int(a.ChunkSize()))
	check(t, write(a, c, data))
	return c, data
}

func requireSoundLabels(t *testing.T, a *array.Array) {
	t.Helper()
	damage, err := a.CheckLabels(false)
	check(t, err)
	equal(t, "damaged labels", fmt.Sprint(damage), "[]")
}

// requireWholeTail checks that the end of disk 0 bears the mark, and labels that can be found without the head.
func requireWholeTail(t *testing.T, a *array.Array, shelf *simdisk.Shelf) {
	t.Helper()
	d := shelf.Clone(0).Disk(0)
	table := mark.Table{Disk: a.Disks()[0].UUID, Size: label.Usable(d.Size()), Sector: 512, Array: a.Name()}
	equal(t, "marked", bytes.Equal(d.Peek(0, mark.HeadSize), table.Head()) && bytes.Equal(d.Peek(table.Size-mark.TailSize, mark.TailSize), table.Tail()), true)
	d.Poke(0, make([]byte, mib))
	headless := assemble(t, []array.Device{d.Device()})
	equal(t, "size in the tail", headless.Disks()[0].Size, d.Size())
	check(t, headless.Close())
}

// cutAtEachWrite runs change on copies of the shelf, until the power outlasts it.
func cutAtEachWrite(t *testing.T, shelf *simdisk.Shelf, change func(*array.Array) error, after func(*array.Array, *simdisk.Shelf)) {
	t.Helper()
	for cut, finished := 1, false; !finished; cut++ {
		for seed := range uint64(2) {
			s := shelf.Clone(seed + uint64(cut)<<8)
			a := assemble(t, s.Devices())
			s.CutPowerAfter(cut)
			err := change(a)
			if finished = s.Powered(); finished {
				check(t, err)
			}
			s.CutPower()
			check(t, a.Close())
			s.RestorePower()
			a = assemble(t, s.Devices())
			for _, d := range a.Disks() {
				equal(t, fmt.Sprint("after write ", cut), fmt.Sprint(d.State, d.OldCopy), "online false")
			}
			equal(t, "anchor", string(a.Anchor()), "first")
			after(a, s)
			requireSoundLabels(t, a)
			check(t, a.Close())
		}
	}
}

func TestClippedDiskServesWithItsLastChunkInUse(t *testing.T) {
	for _, lost := range []int64{512, 512 * kib, mib} {
		simulate(t, func(t *testing.T) {
			a, shelf := create(t, 1)
			last, data := fillChunk(t, a, 1)
			check(t, a.Close())
			shelf.Disk(0).Resize(diskSize - lost)
			mount := func(a *array.Array) error {
				check(t, a.Claim(last))
				if err := a.Publish([]byte("first")); err != nil {
					return err
				}
				return a.Shrink(0, 100)
			}
			cutAtEachWrite(t, shelf, mount, func(a *array.Array, _ *simdisk.Shelf) {
				check(t, mount(a))
				requireContent(t, a, last, data)
				equal(t, "size", a.Disks()[0].Size, diskSize)
				equal(t, "warned", strings.Contains(fmt.Sprint(a.Warnings()), "two of its four labels"), lost > 512*kib)
			})
		})
	}
}

func TestClippedDiskGetsANewTail(t *testing.T) {
	for _, lost := range []int64{block, 384 * kib} {
		for _, disks := range []int{1, 2} {
			simulate(t, func(t *testing.T) {
				a, shelf := create(t, disks)
				used, data := fillChunk(t, a, 1+(lost+a.ChunkSize()-1)/a.ChunkSize())
				check(t, a.Close())
				shelf.Disk(0).Resize(diskSize - lost)
				mount := func(a *array.Array) error {
					check(t, a.Claim(used))
					if err := a.Publish([]byte("first")); err != nil {
						return err
					}
					return a.Shrink(0, 100)
				}
				cutAtEachWrite(t, shelf, mount, func(a *array.Array, s *simdisk.Shelf) {
					check(t, mount(a))
					requireContent(t, a, used, data)
					equal(t, "chunks", a.Disks()[0].Chunks, int64(used.Index)+1)
					requireWholeTail(t, a, s)
				})
			})
		}
	}
}

func TestShrinkTakesOnlySpareChunks(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		check(t, a.Close())
		shelf.Disk(0).Resize(diskSize - block)
		a = assemble(t, shelf.Devices(0))
		_, err := a.Add(shelf.Disk(0).Device(), true)
		refused(t, err, array.ErrOccupied, "is disk 0")
		check(t, a.SetOnline(0))
		check(t, a.Shrink(0, 0))
		equal(t, "size", a.Disks()[0].Size, diskSize)
	})
}

func TestDiskThatShrankIntoItsChunksIsLeftOut(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		check(t, a.Close())
		shelf.Disk(0).Resize(diskSize - mib - 512)
		a = assemble(t, shelf.Devices())
		equal(t, "states", states(a), "missing online")
		refused(t, a.Ignored()[0].Err, array.ErrTooSmall, "/sim/0", fmt.Sprint(diskSize-mib), "restore its size")
		equal(t, "cause", strings.Contains(a.Disks()[0].Cause, "shrunk"), true)
		refused(t, a.SetOnline(0), array.ErrTooSmall)
		shelf.Disk(0).Resize(diskSize)
		check(t, a.SetOnline(0))
		requireSoundLabels(t, a)
	})
}

func TestGrowOutlivesAPowerCut(t *testing.T) {
	for _, gained := range []int64{384 * kib, diskSize + 512} {
		for _, disks := range []int{1, 2} {
			simulate(t, func(t *testing.T) {
				a, shelf := create(t, disks)
				last, data := fillChunk(t, a, 1)
				check(t, a.Close())
				shelf.Disk(0).Resize(diskSize + gained)
				shelf.Disk(0).Poke(diskSize+gained-256*kib, pattern(2, 256*kib))
				grow := func(a *array.Array) error {
					_, err := a.Grow(0, 0)
					return err
				}
				cutAtEachWrite(t, shelf, grow, func(a *array.Array, s *simdisk.Shelf) {
					check(t, grow(a))
					equal(t, "chunks", a.Disks()[0].Chunks, int64(last.Index)+1+gained/a.ChunkSize())
					fillChunk(t, a, 1)
					requireContent(t, a, last, data)
					requireWholeTail(t, a, s)
				})
			})
		}
	}
}

// The disk may bear a size that the others never learned, or the reverse.
func TestDiskThatWasAwayAfterAnInterruptedGrowth(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 3)
		check(t, a.Close())
		shelf.Disk(0).Resize(2 * diskSize)
		for cut := 1; cut < 40; cut++ {
			s := shelf.Clone(uint64(cut))
			a := assemble(t, s.Devices())
			s.CutPowerAfter(cut)
			_, _ = a.Grow(0, 0)
			s.CutPower()
			check(t, a.Close())
			s.RestorePower()
			a = assemble(t, s.Devices(0))
			check(t, a.Publish(nil))
			check(t, a.SetOnline(0))
			last, data := fillChunk(t, a, 1)
			a = remount(t, a, s, 1, 2)
			requireSoundLabels(t, a)
			requireContent(t, a, last, data)
			check(t, a.Close())
		}
	})
}

func TestGrowAnImageAndADirectory(t *testing.T) {
	testenv.NeedPrograms(t, "blkid", "wipefs", "partx", "sfdisk")
	image, dir := blankImage(t, diskSize), t.TempDir()
	a := createWith(t, open(t, making, image, dir), array.CreateOptions{})
	check(t, os.Truncate(image, 2*diskSize))
	check(t, os.Truncate(filepath.Join(dir, "ecfs-000.disk"), 2*diskSize))
	a.Measure()
	for id, sizes := range [][]int64{{0, 3 * diskSize}, {0, 1<<40 + diskSize}} {
		for _, size := range sizes {
			added, err := a.Grow(array.DiskID(id), size)
			check(t, err)
			equal(t, "added", added, max(size-2*diskSize, diskSize))
		}
		_, err := a.Grow(array.DiskID(id), diskSize)
		refused(t, err, array.ErrInvalid, "smaller")
	}
	last := array.Chunk{Disk: 1, Index: uint32(a.Disks()[1].Chunks - 1)}
	check(t, write(a, last, pattern(3, block)))
	check(t, a.Close())
	requireValidMark(t, image)
	a = assemble(t, open(t, array.OpenOptions{}, image, dir))
	requireSoundLabels(t, a)
	requireContent(t, a, last, pattern(3, block))
}
