package array_test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/array/internal/mark"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/internal/testenv"
)

// unmark leaves a disk as a release from before the mark would have.
func unmark(d *simdisk.Disk) {
	d.Poke(0, make([]byte, mark.HeadSize))
	d.Poke(diskSize-mark.TailSize, make([]byte, mark.TailSize))
	for _, offset := range mark.ReceiptOffsets() {
		d.Poke(offset, make([]byte, block))
	}
}

func markOf(d *simdisk.Disk) []byte {
	return append(d.Peek(0, mark.HeadSize), d.Peek(diskSize-mark.TailSize, mark.TailSize)...)
}

func requireMarked(t *testing.T, a *array.Array, shelf *simdisk.Shelf, disks ...int) {
	t.Helper()
	for _, i := range disks {
		table := mark.Table{Disk: a.Disks()[i].UUID, Size: diskSize, Sector: 512, Array: a.Name()}
		equal(t, fmt.Sprint("disk ", i, " is marked"), bytes.Equal(markOf(shelf.Disk(i)), append(table.Head(), table.Tail()...)), true)
	}
}

// requireValidMark asks the tools of util-linux.
func requireValidMark(t *testing.T, path string) {
	t.Helper()
	equal(t, "what blkid sees", run(t, "blkid", "--probe", "--output", "value", "--match-tag", "PTTYPE", path), "gpt")
	equal(t, "signatures", run(t, "wipefs", "--noheadings", "--output", "TYPE", path), "gpt\ngpt\nPMBR")
	equal(t, "partitions", run(t, "partx", "--noheadings", "--output", "TYPE,NAME", path), mark.PartitionType.String()+" ecfs")
	verdict := run(t, "sfdisk", "--verify", path)
	if !strings.HasPrefix(verdict, path+":\nNo errors detected") || !strings.Contains(verdict, "free sector") {
		t.Fatal(verdict)
	}
}

func publishOn(t *testing.T, paths ...string) {
	t.Helper()
	a := assemble(t, open(t, array.OpenOptions{}, paths...))
	check(t, a.Publish(nil))
	equal(t, "an old copy", a.Disks()[0].OldCopy, false)
	check(t, a.Close())
}

func TestMarkFollowsTheSizeAndTheSectors(t *testing.T) {
	testenv.NeedPrograms(t, "blkid", "wipefs", "partx", "sfdisk")
	image := blankImage(t, diskSize)
	check(t, createWith(t, open(t, making, image), array.CreateOptions{}).Close())
	requireValidMark(t, image)
	for _, size := range []int64{2 * diskSize, 2*diskSize - block, diskSize} {
		check(t, os.Truncate(image, size))
		publishOn(t, image)
		requireValidMark(t, image)
	}
	device := loopDevice(t, image, 4096)
	publishOn(t, device)
	requireValidMark(t, device)
}

func TestMarksPartitionIsNoDisk(t *testing.T) {
	testenv.NeedPrograms(t, "partx", "blkid", "mkfs.ext4")
	for _, sector := range []int{512, 4096} {
		path := loopDevice(t, blankImage(t, diskSize), sector)
		a := createWith(t, open(t, making, path), array.CreateOptions{})
		filesystem := blankImage(t, a.ChunkSize())
		run(t, "mkfs.ext4", "-q", filesystem)
		content, err := os.ReadFile(filesystem)
		check(t, err)
		check(t, write(a, array.Chunk{}, content))
		check(t, a.Close())
		run(t, "partx", "--add", path)
		t.Cleanup(func() { run(t, "partx", "--delete", path) })
		partition := path + "p1"
		if _, err := os.Stat(partition); err != nil {
			testenv.Lacks(t, "needs device nodes for partitions")
		}
		// Otherwise a desktop would offer to mount the user's file.
		seen, _ := exec.Command("blkid", "--probe", "--output", "value", "--match-tag", "TYPE", partition).Output()
		equal(t, "filesystem in the partition", string(seen), "")

		arrays, skipped := array.Scan(array.ScanOptions{Paths: []string{path, partition}})
		equal(t, "scan", fmt.Sprint(arrays[0].Paths, skipped), "["+path+"] []")
		refused(t, openError(making, partition), array.ErrNotFound, "marks", path)
		devs, absent, err := array.OpenDevices([]string{partition, path}, array.OpenOptions{})
		check(t, err)
		equal(t, "left out", absent[0].Path, partition)
		a = assemble(t, devs)
		equal(t, "states", states(a), "online")
		requireContent(t, a, array.Chunk{}, content)
		check(t, a.Close())

		run(t, "mkfs.ext4", "-qF", "-E", "nodiscard", partition, "4M")
		_, err = array.Assemble(open(t, array.OpenOptions{}, path), array.Options{})
		refused(t, err, array.ErrReused, "ext4", "in its partition")
	}
}

func TestOldMembersGainTheMarkWhereTheirMarginsAreFree(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 4)
		check(t, a.Close())
		for _, d := range shelf.Disks() {
			unmark(d)
		}
		shelf.Disk(1).Poke(100, []byte("a boot loader"))
		shelf.Disk(2).Poke(diskSize-100, []byte("a controller's note"))
		// This would be a filesystem in the partition.
		shelf.Disk(3).Poke(mark.PartitionStart, []byte("XFSB"))
		before := shelf.Clone(1)
		for range 2 {
			a = remount(t, a, shelf)
			check(t, a.Publish(nil))
			equal(t, "states", states(a), "online online online online")
		}
		requireMarked(t, a, shelf, 0)
		for i := 1; i < 4; i++ {
			equal(t, "margins left alone", bytes.Equal(markOf(shelf.Disk(i)), markOf(before.Disk(i))), true)
		}
		check(t, a.Close())
		takeBack(t, shelf.Disk(1))
		a = remount(t, a, shelf)
		check(t, a.Publish(nil))
		requireMarked(t, a, shelf, 1)
	})
}

func TestPowerCutWhileMarking(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, old := create(t, 1)
		check(t, a.Close())
		unmark(old.Disk(0))
		for cut, finished := 0, false; !finished; cut++ {
			for seed := range uint64(8) {
				shelf := old.Clone(seed)
				a := assemble(t, shelf.Devices())
				shelf.CutPowerAfter(cut)
				_ = a.Publish(nil)
				finished = shelf.Powered()
				check(t, a.Close())
				shelf.CutPower()
				shelf.RestorePower()
				a = assemble(t, shelf.Devices())
				equal(t, "an old copy", a.Disks()[0].OldCopy, false)
				check(t, a.Publish(nil))
				requireMarked(t, a, shelf, 0)
				check(t, a.Close())
			}
		}
	})
}

func TestDamagedMarkIsMendedAndAWipedOneCallsForAScrub(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 4)
		check(t, a.Close())
		shelf.Disk(0).RotAt(600)
		shelf.Disk(1).BadSectorAt(0)
		shelf.Disk(2).BadSectorAt(200 * kib)
		shelf.Disk(3).Poke(0, make([]byte, 64*kib))
		a = assemble(t, shelf.Devices())
		for i, d := range a.Disks() {
			equal(t, "calls for a scrub", d.OldCopy, i == 3)
		}
		check(t, a.Publish(nil))
		equal(t, "states", states(a), "online online online online")
		requireMarked(t, a, shelf, 0, 1, 2, 3)
	})
}

func TestSignatureAtTheNewEndOfALargerDiskIsStale(t *testing.T) {
	image := blankImage(t, diskSize)
	check(t, createWith(t, open(t, making, image), array.CreateOptions{}).Close())
	content, err := os.ReadFile(image)
	check(t, err)
	// The member is copied to a larger disk that was once in a RAID.
	leftovers := make([]byte, mib)
	copy(leftovers[mib-8*kib:], "\xfc\x4e\x2b\xa9")
	check(t, os.WriteFile(image, slices.Concat(content, leftovers), 0o600))
	publishOn(t, image)
	publishOn(t, image)
	content, err = os.ReadFile(image)
	check(t, err)
	equal(t, "leftovers left alone", bytes.HasSuffix(content, leftovers), true)
}

func TestRemovedAndErasedDisksAreBlank(t *testing.T) {
	for _, size := range []int64{diskSize, 2 * diskSize} {
		images := []string{blankImage(t, diskSize), blankImage(t, diskSize)}
		check(t, createWith(t, open(t, making, images...), array.CreateOptions{}).Close())
		for _, image := range images {
			check(t, os.Truncate(image, size))
		}
		a := assemble(t, open(t, array.OpenOptions{}, images...))
		check(t, a.Publish(nil))
		check(t, a.Remove(0))
		check(t, a.Close())
		dev := open(t, array.OpenOptions{}, images[1])[0]
		check(t, array.Erase(dev))
		check(t, dev.Close())
		for _, image := range images {
			content, err := os.ReadFile(image)
			check(t, err)
			equal(t, "zeros", int64(bytes.Count(content, []byte{0})), size)
		}
	}
}
