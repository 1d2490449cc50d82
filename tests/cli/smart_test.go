package cli_test

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/internal/testmount"
)

// smartctlWithOneFailingDisk is a script that takes the disk's path.
const smartctlWithOneFailingDisk = `#!/bin/sh
case "$*" in
*' %s') echo '{"smartctl":{"exit_status":8},"smart_status":{"passed":false}}'; exit 8 ;;
*) echo '{"smartctl":{"exit_status":0},"smart_status":{"passed":true}}' ;;
esac
`

func onBlockDevicesWithEmptyPath(t *testing.T) *testmount.Array {
	t.Helper()
	a := testmount.New(t)
	a.Create(a.LoopDevices(3, 64<<20, 512))
	a.Prepare = func(command *exec.Cmd) { command.Env = append(command.Env, "PATH="+a.Home) }
	return a
}

func TestRiskFollowsSMART(t *testing.T) {
	a := onBlockDevicesWithEmptyPath(t)
	must(t, os.WriteFile(a.Home+"/smartctl", fmt.Appendf(nil, smartctlWithOneFailingDisk, a.Disks[1]), 0o700))
	a.Mount(a.Disks)
	for i, want := range []string{"very-low", "high", "very-low"} {
		a.Run("disk", "risk", a.Dir, a.Disks[i], "auto")
		if disk := a.Status().Disks[i]; disk.Risk != want || !disk.RiskAuto {
			t.Errorf("the disk is %+v, want a derived risk of %s", disk, want)
		}
	}
	status := a.Run("status", a.Dir)
	requireSaid(t, status, "is likely to fail")
	if strings.Contains(status, "not installed") {
		t.Errorf("the status misses smartctl:\n%s", status)
	}
}

func TestStatusSaysWhenSmartctlIsMissing(t *testing.T) {
	if _, err := os.Stat("/usr/sbin/smartctl"); err == nil {
		t.Skip("smartctl is installed where ecfs always looks")
	}
	a := onBlockDevicesWithEmptyPath(t)
	requireSaid(t, a.Run(words("status", a.Disks)...), "smartctl is not installed, so error counts alone decide")
}
