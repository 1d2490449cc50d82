package cli_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/ecfs/ecfs/internal/testmount"
)

func TestCreateAndRenameWarnOfANameThatIsTaken(t *testing.T) {
	a := testmount.New(t)
	name := "media-" + uuid.NewString()[:8]
	if first := a.Try(words("create", "--name", name, a.LoopDevices(2, 32<<20, 512))...); first.Code != 0 || strings.Contains(first.Stderr, name) {
		t.Fatalf("%+v", first)
	}
	images, warning := a.Images(2, 32<<20), fmt.Sprintf("is also named %q", name)
	refuse(t, a.Try(words("create", "--name", " "+strings.ToUpper(name), images)...), 0, warning)

	a.Mount(images)
	if free := a.Try("set", a.Dir, "name", name+"-2"); free.Code != 0 || strings.Contains(free.Stderr, "also named") {
		t.Errorf("%+v", free)
	}
	refuse(t, a.Try("set", a.Dir, "name", strings.ToUpper(name)), 0, warning)
}

func TestCreateWarnsOfOneTinyDisk(t *testing.T) {
	for _, c := range []struct {
		large         int
		tiny          int64
		space, chunks bool
	}{{5, 64 << 20, true, true}, {5, 2 << 30, true, false}, {11, 64 << 20, false, true}, {5, 8<<30 - 1<<20, false, false}} {
		a := testmount.New(t)
		result := a.Try(words("create", "--code", "4+2", a.Images(c.large, 8<<30), a.Images(1, c.tiny))...)
		space, chunks := strings.Contains(result.Stderr, "space cannot be used"), strings.Contains(result.Stderr, "chunks are")
		if result.Code != 0 || space != c.space || chunks != c.chunks {
			t.Errorf("%+v: %+v", c, result)
		}
	}
}

// smartctlWithoutALimit is a script that takes the path of the one disk whose error recovery is unbounded.
const smartctlWithoutALimit = `#!/bin/sh
case "$*" in
*--nocheck=standby*scterc*' %s') echo '{"ata_sct_erc":{"read":{"enabled":false},"write":{"enabled":false}}}' ;;
*) echo '{"smart_status":{"passed":true},"ata_sct_erc":{"read":{"enabled":true},"write":{"enabled":true}}}' ;;
esac
`

func TestStatusWarnsOfUnboundedErrorRecovery(t *testing.T) {
	a := onBlockDevicesWithEmptyPath(t)
	must(t, os.WriteFile(a.Home+"/smartctl", fmt.Appendf(nil, smartctlWithoutALimit, a.Disks[1]), 0o700))
	advice := "smartctl -l scterc,70,70 " + a.Disks[1]
	if status := a.Run(words("status", a.Disks)...); strings.Count(status, "scterc") != 1 || !strings.Contains(status, advice) {
		t.Errorf("want one warning, with %q:\n%s", advice, status)
	}
	// A risk that the owner has set does not end the asking.
	a.Mount(a.Disks)
	a.Run("disk", "risk", a.Dir, a.Disks[1], "low")
	a.Remount(a.Disks)
	a.Eventually("the mount warns too", func() bool {
		return slices.ContainsFunc(a.Status().Warnings, func(warning string) bool { return strings.Contains(warning, advice) })
	})
}
