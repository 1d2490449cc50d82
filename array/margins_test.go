package array_test

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/testenv"
)

func TestRarerFormatsCountAsReuse(t *testing.T) {
	for _, c := range []struct {
		holds, magic string
		at           int64
	}{
		{"dm-integrity", "integrt\x00", 0},
		{"OCFS2", "OCFSV2", 2 * kib},
		{"XFS log", "\xfe\xed\xba\xbe", 100 * kib},
		{"DRBD", "\x83\x74\x02\x6b", diskSize - block + 60},
		{"Stratis pool member in its partition", "!Stra0tis", 64*kib + 516},
	} {
		simulate(t, func(t *testing.T) {
			a, shelf := create(t, 2)
			shelf.Disk(1).Poke(c.at, []byte(c.magic))
			a = remount(t, a, shelf)
			equal(t, c.holds, states(a), "online missing")
			refused(t, a.Ignored()[0].Err, array.ErrReused, c.holds)
			takeBack(t, shelf.Disk(1))
			check(t, a.SetOnline(1))
		})
	}
}

func TestWhatOnlyBlkidKnowsCountsAsReuse(t *testing.T) {
	testenv.NeedPrograms(t, "blkid", "mkfs.minix", "sfdisk")
	for script, holds := range map[string]string{
		`mkfs.minix -2 "$0" 512`: "minix",
		`truncate -s 256K "$0.fs" && mkfs.minix -2 "$0.fs" && dd if="$0.fs" of="$0" bs=64K seek=1 conv=notrunc`: "in its partition",
		`printf 'label: sun\n' | sfdisk --wipe always "$0"`:                                                     "sun",
		// Neither damage nor what a user has stored is another's.
		`yes | head -c 300K | dd of="$0" conv=notrunc && printf '\15\320\1\300' | dd of="$0" bs=1M seek=1 conv=notrunc`: "",
	} {
		image := blankImage(t, diskSize)
		check(t, createWith(t, open(t, making, image), array.CreateOptions{}).Close())
		run(t, "sh", "-c", script, image)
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

func TestOldMemberWithARareLeftoverKeepsMounting(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		unmark(shelf.Disk(1))
		shelf.Disk(1).Poke(100*kib, []byte("\xfe\xed\xba\xbe"))
		for range 2 {
			a = remount(t, a, shelf)
			check(t, a.Publish(nil))
			equal(t, "states", states(a), "online online")
		}
	})
}

func TestReusedDiskInUseStopsNoMount(t *testing.T) {
	testenv.NeedPrograms(t, "mkfs.ext4")
	image, device := blankImage(t, diskSize), loopDevice(t, blankImage(t, diskSize), 512)
	paths := []string{blankImage(t, diskSize), image, device}
	check(t, createWith(t, open(t, making, paths...), array.CreateOptions{}).Close())
	run(t, "mkfs.ext4", "-qF", "-E", "nodiscard", image, "8M")
	loopDevice(t, image, 512)
	// As a discard does, this leaves no label.
	check(t, os.WriteFile(device, make([]byte, diskSize), 0))
	run(t, "mkfs.ext4", "-qF", device)
	mount(t, device, "ext4", "")

	devs, absent, err := array.OpenDevices(paths, array.OpenOptions{Wait: 1})
	check(t, err)
	equal(t, "states", states(assemble(t, devs)), "online missing missing")
	refused(t, absent[0].Err, array.ErrReused, "ext4", "in use")
	refused(t, absent[1].Err, array.ErrNoLabel, "ext4")
}

func TestSlowSectorInAMarginIsRewritten(t *testing.T) {
	for _, at := range []int64{0, 12 * kib, 100 * kib, diskSize - 64*kib, diskSize - block} {
		for _, recovery := range []time.Duration{7 * time.Second, 15 * time.Second, 2 * time.Minute} {
			t.Run(fmt.Sprint(at, " ", recovery), func(t *testing.T) {
				simulate(t, func(t *testing.T) {
					shelf := hardDisks(3)
					defer shelf.CutPower()
					a := createWith(t, shelf.Devices(), array.CreateOptions{})
					shelf.Disk(1).BadSectorAt(at)
					shelf.Disk(1).SetRecovery(recovery)
					began := time.Now()
					a = remount(t, a, shelf)
					check(t, a.Publish(nil))
					if took := time.Since(began); took > 40*time.Second {
						t.Errorf("the mount took %v", took)
					}
					for range 4 {
						time.Sleep(30 * time.Second)
						a.Rescan()
					}
					equal(t, "states", states(a), "online online online")
					began = time.Now()
					a = remount(t, a, shelf)
					equal(t, "time for the next mount", time.Since(began).Truncate(time.Second), 0)
					requireMarked(t, a, shelf, 1)
				})
			})
		}
	}
}

func TestOnlineWaitsOutASlowSectorInAMargin(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 3)
		check(t, a.SetOffline(1))
		shelf.Disk(1).BadSectorAt(100 * kib)
		shelf.Disk(1).SetRecovery(45 * time.Second)
		check(t, a.SetOnline(1))
		equal(t, "states", states(a), "online online online")
	})
}
