package cli_test

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
)

func unmountedImages(t *testing.T) *testmount.Array {
	testenv.NeedFUSE(t)
	testenv.NeedPrograms(t, "mkfs.ext4", "sfdisk", "wipefs")
	a := testmount.New(t)
	a.Create(a.Images(6, 32<<20), "--name", "media")
	a.Mount(a.Disks)
	store(t, a.Dir)
	a.Unmount()
	return a
}

// untouched returns a check that the images are still as they are now.
func untouched(t *testing.T, images ...string) func() {
	read := func() (all []byte) {
		for _, image := range images {
			data, err := os.ReadFile(image)
			must(t, err)
			all = append(all, data...)
		}
		return all
	}
	before := read()
	return func() {
		t.Helper()
		if !bytes.Equal(read(), before) {
			t.Fatalf("one of %v was written", images)
		}
	}
}

func TestReusedDiskIsNamedAndTakenOnlyByForce(t *testing.T) {
	for _, force := range []string{"disk online --force mnt 5", "rebuild --force --onto disk5 mnt"} {
		a := unmountedImages(t)
		system(t, "mkfs.ext4", "-qF", "-E", "nodiscard", a.Disks[5])
		requireUntouched := untouched(t, a.Disks[5])
		for _, command := range [][]string{{"scrub"}, {"rebuild"}, {"fsck", "--repair"}} {
			requireSaid(t, a.Try(words(command, a.Disks)...).Stderr, "ext4")
		}
		a.Mount(a.Disks)
		requireState(t, a, "degraded", 1)
		requireSaid(t, a.Try("status", a.Dir).Stdout, "holds an ext", "take-back --force")
		requireSaid(t, a.Status().Disks[5].Holds, "ext4")
		refuse(t, a.Try("disk", "online", a.Dir, "5"), 1, "ext4", "--force")
		refuse(t, a.Try("rebuild", "--onto", a.Disks[5], a.Dir), 1, "ext4", "--force")
		requireUntouched()

		a.Run(strings.Fields(force)...)
		a.Eventually("the disk is whole", func() bool {
			s := a.Status()
			return s.State == "healthy" && len(s.Jobs) == 0 && s.Disks[5].Holds == ""
		})
		a.Remount(a.Without(0, 1), "ro")
		verify(t, a.Dir)
		a.Unmount()
	}
}

func TestStrayTableOnEveryDiskIsUndoneByForce(t *testing.T) {
	a := unmountedImages(t)
	for i, disk := range a.Disks {
		system(t, "sh", "-c", `printf 'label: gpt\n,\n' | sfdisk "$0"`, disk)
		if i == 2 {
			requireSaid(t, a.Try(words("status", a.Disks)...).Stdout, "next:    ecfs disk take-back --force")
		}
	}
	requireUntouched := untouched(t, a.Disks...)
	refuse(t, a.Try(words("mount", a.Disks, a.Dir)...), 1, "GPT", "take-back --force")
	refuse(t, a.Try(words("disk", "take-back", a.Disks)...), 1, "GPT", "Nothing was changed")
	requireUntouched()
	a.Run(words("disk", "take-back", "--force", a.Disks)...)
	a.Mount(a.Disks)
	verify(t, a.Dir)
	a.Eventually("a scrub has run", func() bool { return !a.Status().LastScrub.IsZero() })
	requireState(t, a, "healthy", 2)
}

func TestErase(t *testing.T) {
	a := unmountedImages(t)
	foreign := a.Images(1, 32<<20)[0]
	system(t, "mkfs.ext4", "-q", foreign)
	a.Mount(a.Disks)
	refuse(t, a.Try("erase", "--force", a.Disks[0]), 1, "mounted")
	a.Unmount()
	requireUntouched := untouched(t, a.Disks[0], foreign)
	refuse(t, a.Try("erase", a.Disks[0]), 1, `disk 0 of ecfs array "media"`, "--force")
	refuse(t, a.Try("erase", "--force", a.Disks[0], foreign), 1, "ext4", "Nothing was changed")
	refuse(t, a.Try("erase", "--force", a.Disks[0], "disk99"), 1, "does not exist")
	requireUntouched()

	a.Run("erase", "--force", "./disk0")
	a.Run(words("erase", "--force", a.Disks)...)
	if left := system(t, "wipefs", a.Disks...); left != "" {
		t.Fatal(left)
	}
	a.Run(words("create", a.Disks)...)
}

func TestErasedDirectoriesTakeANewArray(t *testing.T) {
	a := testmount.Start(t)
	a.Unmount()
	a.Run(words("erase", "--force", a.Disks)...)
	a.Run(words("create", a.Disks)...)
}
