package array_test

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/internal/testenv"
)

// disguised is a device that describes itself as another kind of drive.
type disguised struct {
	array.Device
	change func(*array.DeviceInfo)
}

func (d *disguised) Info() array.DeviceInfo {
	info := d.Device.Info()
	d.change(&info)
	return info
}

func withLargeSectors(info *array.DeviceInfo) { info.SectorSize = 16 * kib }

func TestUnsuitableDisksAreRefusedEvenWithForce(t *testing.T) {
	for cause, change := range map[string]func(*array.DeviceInfo){
		"sectors of 16384 bytes": withLargeSectors,
		"host-managed zoned":     func(info *array.DeviceInfo) { info.Zoned = true },
	} {
		simulate(t, func(t *testing.T) {
			a, shelf := create(t, 2)
			disk := shelf.Add(diskSize)
			_, err := array.Create([]array.Device{&disguised{disk.Device(), change}}, array.CreateOptions{Force: true})
			refused(t, err, array.ErrNotADisk, disk.Path(), cause)
			_, err = a.Add(&disguised{disk.Device(), change}, true)
			refused(t, err, array.ErrNotADisk, disk.Path(), cause)
			equal(t, "writes", disk.Counters().Writes, 0)
		})
	}
}

func TestExistingArrayOnLargeSectorsWorksWithAWarning(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 1)
		check(t, a.Close())
		a = assemble(t, []array.Device{&disguised{shelf.Disk(0).Device(), withLargeSectors}})
		check(t, a.Publish(nil))
		equal(t, "warned", strings.Contains(strings.Join(a.Warnings(), "\n"), "sectors of 16384 bytes"), true)
		_, err := a.Add(&disguised{shelf.Add(diskSize).Device(), withLargeSectors}, false)
		check(t, err)
	})
}

func TestCreationFailsWholeIfADiskTakesNoLabel(t *testing.T) {
	simulate(t, func(t *testing.T) {
		shelf := simdisk.NewShelf(1, 3, diskSize)
		shelf.Disk(1).FailWrites()
		a, err := array.Create(shelf.Devices(), array.CreateOptions{})
		check(t, err)
		refused(t, a.Publish(nil), array.ErrDiskGone, "/sim/1", "cannot be labelled")
		check(t, a.Close())
		// The others are left blank, so they need no Force.
		createWith(t, shelf.Devices(1), array.CreateOptions{})
	})
}

func TestSignatureAmongTheChunksIsErasedBeforeTheyAreWritten(t *testing.T) {
	simulate(t, func(t *testing.T) {
		shelf := simdisk.NewShelf(1, 1, diskSize)
		disk := shelf.Disk(0)
		disk.Poke(mib, []byte("\x0d\xd0\x01\xc0"))
		disk.Poke(2*mib, []byte("\x5e\xf1\xab\x2f"))
		_, err := array.Create(shelf.Devices(), array.CreateOptions{})
		refused(t, err, array.ErrOccupied, "VMFS")

		a, err := array.Create(shelf.Devices(), array.CreateOptions{Force: true})
		check(t, err)
		defer a.Close()
		equal(t, "writes before the array is used", disk.Counters().Writes, 0)
		check(t, write(a, array.Chunk{}, pattern(1, block)))
		check(t, a.Publish(nil))
		requireContent(t, a, array.Chunk{}, pattern(1, block))
		equal(t, "erased", bytes.Equal(disk.Peek(2*mib, 4), make([]byte, 4)), true)
	})
}

func TestWhatBlkidKnowsNeedsForceAndIsErased(t *testing.T) {
	testenv.NeedPrograms(t, "blkid", "wipefs")
	const size = diskSize + 3*512
	for _, c := range []struct {
		kind, holds string
		bytes       map[int64]string
	}{
		{"VMFS_volume_member", "VMFS", map[int64]string{mib: "\x0d\xd0\x01\xc0"}},
		{"VMFS", "VMFS", map[int64]string{2 * mib: "\x5e\xf1\xab\x2f"}},
		{"lsi_mega_raid_member", "MegaRAID", map[int64]string{size - 512: "$XIDE$"}},
		{"isw_raid_member", "Intel RAID", map[int64]string{size - kib: "Intel Raid ISM Cfg Sig. "}},
		{"promise_fasttrack_raid_member", "Promise", map[int64]string{size - 3087*512: "Promise Technology, Inc."}},
		{"ocfs2", "OCFS2", map[int64]string{2 * kib: "OCFSV2"}},
		{"oracleasm", "Oracle ASM", map[int64]string{32: "ORCLDISK"}},
		// Only blkid knows these.
		{"LVM1_member", "LVM1_member", map[int64]string{0: "HM\x01\x00"}},
		{"xenix", "xenix", map[int64]string{2 * kib: "+UD"}},
	} {
		for _, onLoop := range []bool{false, true} {
			t.Run(c.kind, func(t *testing.T) {
				path := blankImage(t, size)
				f, err := os.OpenFile(path, os.O_WRONLY, 0)
				check(t, err)
				for off, magic := range c.bytes {
					_, err = f.WriteAt([]byte(magic), off)
					check(t, err)
				}
				check(t, f.Close())
				if onLoop {
					path = loopDevice(t, path, 512)
				}
				types := func() string { return run(t, "wipefs", "--noheadings", "--output", "TYPE", path) }

				_, err = array.Create(open(t, making, path), array.CreateOptions{})
				refused(t, err, array.ErrOccupied, c.holds, "--force")
				a := createWith(t, open(t, making, t.TempDir()), array.CreateOptions{})
				_, err = a.Add(open(t, making, path)[0], false)
				refused(t, err, array.ErrOccupied, c.holds, "--force")
				equal(t, "signature after the refusals", types(), c.kind)

				if onLoop {
					_, err = a.Add(open(t, making, path)[0], true)
					check(t, err)
				} else {
					createWith(t, open(t, making, path), array.CreateOptions{Force: true})
				}
				equal(t, "signature remains after Force", strings.Contains(types(), c.kind), false)
			})
		}
	}
}

func fakeProgram(t *testing.T, dir, name, script string) {
	check(t, os.WriteFile(dir+"/"+name, []byte("#!/bin/sh\n"+script), 0o700))
}

func TestFormatThatOnlyANewerBlkidKnowsIsErasedWhereItLies(t *testing.T) {
	const offset = 9*mib + block - 2
	image, programs := blankImage(t, diskSize), t.TempDir()
	check(t, os.WriteFile(image, bytes.Repeat([]byte("x"), diskSize), 0o600))
	t.Setenv("PATH", programs)

	fakeProgram(t, programs, "blkid", "echo broken >&2; exit 4")
	_, err := array.Create(open(t, making, image), array.CreateOptions{})
	refused(t, err, array.ErrNotADisk, "broken", "--force")

	fakeProgram(t, programs, "blkid", "echo TYPE=newfs")
	fakeProgram(t, programs, "wipefs", "echo 0x900ffe 4")
	_, err = array.Create(open(t, making, image), array.CreateOptions{})
	refused(t, err, array.ErrOccupied, "newfs")
	check(t, createWith(t, open(t, making, image), array.CreateOptions{Force: true}).Close())
	content, err := os.ReadFile(image)
	check(t, err)
	equal(t, "the signature", string(content[offset:offset+4]), "\x00\x00\x00\x00")
}
