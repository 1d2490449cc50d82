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
