package cli_test

import (
	"testing"

	"github.com/ecfs/ecfs/internal/testmount"
)

func TestAForgottenMountPointDoesNotCoverTheLastDisk(t *testing.T) {
	a := testmount.Start(t)
	a.Unmount()
	refuse(t, a.Try(words("mount", a.Disks)...), 1, "disk5 is a disk of an array", "comes last")
	if mountAt(t, a.Disks[5]) != nil {
		a.Run("unmount", a.Disks[5])
	}
}

func TestAMistypedDeviceDoesNotBecomeAnImage(t *testing.T) {
	a := testmount.New(t)
	a.Create(a.LoopDevices(3, 32<<20, 4096))
	a.Mount(a.Disks[1:])
	refuse(t, a.Try("rebuild", "--onto", "sdh", a.Dir), 1, "sdh does not exist", "--size")
	refuse(t, a.Try("disk", "add", a.Dir, "sdi"), 1, "sdi does not exist", "--size")
	a.Run("rebuild", "--onto", "wanted.img", "--size", "32M", a.Dir)
	requireState(t, a, "healthy", 1)
}

func TestOfflineCommandsNameWhatIsNoDisk(t *testing.T) {
	a := testmount.Start(t)
	refuse(t, a.Try("fsck", a.Dir), 16, "a mounted array, not a disk")
	refuse(t, a.Try("rebuild", "--onto", "new1/", "new2/", "mnt/"), 2, "a mounted array, not a disk")
	a.Unmount()
	blank := a.Directories(1)[0]
	for _, command := range [][]string{{"fsck"}, {"scrub"}, {"status"}, {"extract", "--to", "out"}} {
		requireSaid(t, a.Try(words(command, a.Disks[1:], "dsik0", blank)...).Stderr, "dsik0", blank)
	}
}
