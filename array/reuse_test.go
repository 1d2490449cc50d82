package array_test

import (
	"bytes"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/internal/testenv"
)

func giveExt4(d *simdisk.Disk) {
	d.Poke(0, make([]byte, block))
	d.Poke(kib+56, []byte("\x53\xef"))
}

func takeBack(t *testing.T, d *simdisk.Disk) {
	t.Helper()
	dev := d.Device()
	changed, err := array.TakeBack(dev)
	check(t, err)
	equal(t, "taken back", changed, true)
	check(t, dev.Close())
}

func requireLeftAlone(t *testing.T, a *array.Array, shelf *simdisk.Shelf, i int) {
	t.Helper()
	check(t, a.Publish(nil))
	if d := a.Disks()[i]; d.State == array.Online || !strings.Contains(d.Holds, "ext4") {
		t.Fatalf("disk %d is %v, and holds %q", i, d.State, d.Holds)
	}
	equal(t, "bytes written to it", shelf.Disk(i).Counters().WrittenBytes, 0)
}

func TestReusedDiskIsLeftAloneHoweverItComes(t *testing.T) {
	for name, arrive := range map[string]func(*testing.T, *array.Array, *simdisk.Shelf) *array.Array{
		"at assembly": func(t *testing.T, a *array.Array, shelf *simdisk.Shelf) *array.Array { return remount(t, a, shelf) },
		"by a rescan": func(t *testing.T, a *array.Array, shelf *simdisk.Shelf) *array.Array {
			shelf.Disk(2).Rename("/sim/elsewhere")
			equal(t, "returned", len(rescan(a)), 0)
			return a
		},
		"when asked for": func(t *testing.T, a *array.Array, _ *simdisk.Shelf) *array.Array {
			refused(t, a.SetOnline(2), array.ErrReused, "ext4", "--force")
			return a
		},
		"attached": func(t *testing.T, a *array.Array, shelf *simdisk.Shelf) *array.Array {
			_, err := a.Attach(shelf.Disk(2).Device())
			refused(t, err, array.ErrReused, "ext4")
			return a
		},
		"added": func(t *testing.T, a *array.Array, shelf *simdisk.Shelf) *array.Array {
			_, err := a.Add(shelf.Disk(2).Device(), false)
			refused(t, err, array.ErrOccupied, "ext4", "--force")
			return remount(t, a, shelf)
		},
		"recalled": func(t *testing.T, a *array.Array, shelf *simdisk.Shelf) *array.Array {
			check(t, a.SetOffline(2))
			a = remount(t, a, shelf)
			equal(t, "recalled", a.RecallOffline(), false)
			return a
		},
	} {
		for _, marked := range []bool{true, false} {
			t.Run(name, func(t *testing.T) {
				simulate(t, func(t *testing.T) {
					a, shelf := create(t, 3)
					data, chunk := pattern(1, block), array.Chunk{Disk: 2, Index: 3}
					check(t, write(a, chunk, data))
					a = remount(t, a, shelf, 2)
					if !marked {
						unmark(shelf.Disk(2))
					}
					giveExt4(shelf.Disk(2))
					shelf.ResetCounters()
					a = arrive(t, a, shelf)
					requireLeftAlone(t, a, shelf, 2)

					takeBack(t, shelf.Disk(2))
					check(t, a.SetOnline(2))
					equal(t, "calls for a scrub", a.Disks()[2].OldCopy, true)
					equal(t, "holds", a.Disks()[2].Holds, "")
					requireContent(t, a, chunk, data)
					requireMarked(t, a, shelf, 2)
				})
			})
		}
	}
}

func TestReusedDiskWithABadSectorIsLeftAlone(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 3)
		giveExt4(shelf.Disk(2))
		shelf.Disk(2).BadSectorAt(2 * block)
		shelf.ResetCounters()
		requireLeftAlone(t, remount(t, a, shelf), shelf, 2)
	})
}

func TestReusedDiskThatLostItsLabelsIsNamed(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		shelf.Disk(1).Poke(0, make([]byte, diskSize))
		giveExt4(shelf.Disk(1))
		refused(t, remount(t, a, shelf).Ignored()[0].Err, array.ErrNoLabel, "ext4")
	})
}

func TestReusedCopyOfADiskStopsNothing(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		giveExt4(shelf.Disk(1).Clone())
		a = remount(t, a, shelf)
		equal(t, "states", states(a), "online online")
		equal(t, "holds", a.Disks()[1].Holds, "")
		refused(t, a.Ignored()[0].Err, array.ErrReused)
	})
}

func TestForceAddsAReusedDiskAsANewOne(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 3)
		a = remount(t, a, shelf, 2)
		giveExt4(shelf.Disk(2))
		_, err := a.Add(shelf.Disk(2).Device(), true)
		check(t, err)
		equal(t, "what the old member holds", a.Disks()[2].Holds, "")
		equal(t, "states", states(remount(t, a, shelf)), "online online missing online")
	})
}

func TestPowerCutWhileTakingBackForgetsNoScrub(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, reused := create(t, 2)
		check(t, a.Close())
		unmark(reused.Disk(1))
		giveExt4(reused.Disk(1))
		for cut, finished := 0, false; !finished; cut++ {
			shelf := reused.Clone(uint64(cut))
			shelf.CutPowerAfter(cut)
			dev := shelf.Disk(1).Device()
			_, err := array.TakeBack(dev)
			finished = err == nil
			check(t, dev.Close())
			shelf.RestorePower()
			a := assemble(t, shelf.Devices())
			if d := a.Disks()[1]; !d.OldCopy && (finished || d.Holds == "") {
				t.Fatalf("after %d writes: %+v", cut, d)
			}
			check(t, a.Close())
		}
	})
}

func TestWhatRealToolsWriteIsRecognised(t *testing.T) {
	testenv.NeedPrograms(t, "mkfs.ext4", "mkswap", "sfdisk")
	for script, holds := range map[string]string{
		`mkfs.ext4 -qF -E nodiscard "$0" 8M`:                         "ext4",
		`mkswap -f "$0"`:                                             "swap",
		`printf 'label: dos\n,\n' | sfdisk "$0"`:                     "MBR",
		`printf 'label: gpt\n,\n' | sfdisk "$0"`:                     "GPT",
		`printf 'label: gpt\n' | sfdisk "$0"`:                        "GPT",
		`sfdisk --part-type "$0" 1 linux`:                            "GPT",
		`sfdisk --delete "$0" 1`:                                     "GPT",
		`sfdisk --part-label "$0" 1 shelf`:                           "",
		`sfdisk --disk-id "$0" 11111111-2222-3333-4444-555555555555`: "",
	} {
		image := blankImage(t, diskSize)
		check(t, createWith(t, open(t, making, image), array.CreateOptions{}).Close())
		if output, err := exec.Command("sh", "-c", script, image).CombinedOutput(); err != nil {
			t.Fatalf("%s: %v: %s", script, err, output)
		}
		if holds != "" {
			_, err := array.Assemble(open(t, array.OpenOptions{}, image), array.Options{})
			refused(t, err, array.ErrReused, holds)
			dev := open(t, array.OpenOptions{}, image)[0]
			_, err = array.TakeBack(dev)
			check(t, err)
			check(t, dev.Close())
		}
		equal(t, script, states(assemble(t, open(t, array.OpenOptions{}, image))), "online")
	}
}

func TestReusedDiskThatIsMountedCountsAsAbsent(t *testing.T) {
	testenv.NeedPrograms(t, "mkfs.ext4")
	paths := []string{loopDevice(t, blankImage(t, diskSize), 512), loopDevice(t, blankImage(t, diskSize), 512)}
	check(t, createWith(t, open(t, making, paths...), array.CreateOptions{}).Close())
	run(t, "mkfs.ext4", "-qF", "-E", "nodiscard", paths[1], "8M")
	mount(t, paths[1], "ext4", "")
	devs, absent, err := array.OpenDevices(paths, array.OpenOptions{Wait: 1})
	check(t, err)
	refused(t, absent[0].Err, array.ErrReused, "ext4", "in use")
	a := assemble(t, devs)
	equal(t, "returned", len(a.Rescan()), 0)
	equal(t, "says ext4", strings.Contains(a.Disks()[1].Holds, "ext4"), true)
	refused(t, openError(array.OpenOptions{Create: true, Wait: 1}, paths[1]), array.ErrReused, "in use")
}

func TestEraseKeepsTheFilesystemOfAReusedDisk(t *testing.T) {
	testenv.NeedPrograms(t, "mkfs.ext4", "e2fsck")
	image := blankImage(t, diskSize)
	check(t, createWith(t, open(t, making, image), array.CreateOptions{}).Close())
	run(t, "mkfs.ext4", "-qF", "-E", "nodiscard", image)
	dev := open(t, array.OpenOptions{}, image)[0]
	check(t, array.Erase(dev))
	check(t, dev.Close())
	run(t, "e2fsck", "-fn", image)
	content, err := os.ReadFile(image)
	check(t, err)
	equal(t, "a label is left", bytes.Contains(content, []byte("ecfsdisk")), false)
}
