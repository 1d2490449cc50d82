package cli_test

import (
	"os"
	"testing"

	"github.com/ecfs/ecfs/internal/testmount"
)

func TestDiskGrow(t *testing.T) {
	a := testmount.New(t)
	a.Create(append(a.Images(2, 64<<20), a.Directories(1)...), "--size", "64M")
	a.Mount(a.Disks)
	store(t, a.Dir)
	requireSaid(t, a.Run("disk", "grow", a.Dir, "0"), "already uses all")
	must(t, os.Truncate(a.Disks[0], 96<<20))
	requireSaid(t, a.Run("status", a.Dir), "has become larger", "ecfs disk grow")
	requireSaid(t, a.Run("disk", "grow", "mnt/", "disk0"), "grown by 32")
	requireSaid(t, a.Run("disk", "grow", "--size", "96m", a.Dir, "1"), "grown by 32")
	requireSaid(t, a.Run("disk", "grow", "--json", "--size", "96MiB", a.Dir, "disk2/"), `"added_bytes":33554432`)
	refuse(t, a.Try("disk", "grow", "--size", "64M", a.Dir, "1"), 1, "cannot be made smaller")
	a.Run("disk", "offline", a.Dir, "1")
	refuse(t, a.Try("disk", "grow", a.Dir, "1"), 1, "not in service")
	a.Remount(a.Without(1), "ro")
	verify(t, a.Dir)
}

func TestRebuildOntoADiskInTheSlotOfAnOfflineOne(t *testing.T) {
	a := testmount.New(t)
	a.Create(a.Images(3, 64<<20))
	a.Mount(a.Disks)
	store(t, a.Dir)
	a.Run("disk", "offline", a.Dir, "disk0")
	must(t, os.Remove(a.Disks[0]))
	a.Unmount()
	a.Run("rebuild", "--onto", "disk0", "disk1", "disk2")
	a.Mount(a.Disks)
	requireState(t, a, "healthy", 1)
	a.Remount(a.Without(1), "ro")
	verify(t, a.Dir)
}
