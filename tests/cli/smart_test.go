package cli_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testenv"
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

func TestClearKeepsARiskThatSMARTCallsFor(t *testing.T) {
	a := onBlockDevicesWithEmptyPath(t)
	must(t, os.WriteFile(a.Home+"/smartctl", fmt.Appendf(nil, smartctlWithOneFailingDisk, a.Disks[1]), 0o700))
	a.Mount(a.Disks)
	must(t, os.WriteFile(a.Dir+"/file", bytes.Repeat([]byte("data"), 1<<20), 0o600))
	for i, want := range []string{"very-low", "high"} {
		a.Unmount()
		disk, err := os.OpenFile(a.Disks[i], os.O_WRONLY|os.O_SYNC, 0)
		must(t, err)
		_, err = disk.WriteAt(bytes.Repeat([]byte{0xff}, 8<<20), 1<<20)
		must(t, errors.Join(err, disk.Close()))
		a.Mount(a.Disks)
		a.Run("scrub", a.Dir)
		a.Run("disk", "risk", a.Dir, a.Disks[i], "auto")
		if before := a.Status().Disks[i]; before.Risk != "high" || before.ChecksumErrors < 32 {
			t.Fatalf("the errors alone do not make the risk high: %+v", before)
		}
		a.Run("disk", "clear", a.Dir, a.Disks[i])
		if after := a.Status().Disks[i]; after.Risk != want || after.ChecksumErrors > 0 {
			t.Errorf("the disk is %+v, want no errors and the risk %s", after, want)
		}
	}
}

// smartctlWithUnboundedRecovery is a script that takes the path of the one drive that it knows.
const smartctlWithUnboundedRecovery = `#!/bin/sh
case "$*" in
*' %s') echo '{"smart_status":{"passed":false},"ata_sct_erc":{"read":{"enabled":false},"write":{"enabled":false}}}' ;;
*) exit 2 ;;
esac
`

func TestImagesAndDirectoriesAreJudgedByTheDriveUnderThem(t *testing.T) {
	testenv.NeedPrograms(t, "mkfs.ext4")
	a := testmount.New(t)
	drive, host := a.LoopDevices(1, 256<<20, 512)[0], a.Directories(1)[0]
	must(t, exec.Command("mkfs.ext4", "-q", drive).Run())
	must(t, unix.Mount(drive, host, "ext4", 0, ""))
	t.Cleanup(func() { must(t, unix.Unmount(host, unix.MNT_DETACH)) })
	must(t, os.WriteFile(a.Home+"/smartctl", fmt.Appendf(nil, smartctlWithUnboundedRecovery, drive), 0o700))
	a.Create([]string{host + "/image", host + "/directory/"}, "--size", "32M")
	a.Prepare = func(command *exec.Cmd) { command.Env = append(command.Env, "PATH="+a.Home) }
	if status := a.Run(words("status", a.Disks)...); strings.Count(status, "scterc,70,70 "+drive) != 2 {
		t.Errorf("the status does not name %s for both disks:\n%s", drive, status)
	}
	a.Mount(a.Disks)
	for i := range a.Disks {
		a.Run("disk", "risk", a.Dir, fmt.Sprint(i), "auto")
		if disk := a.Status().Disks[i]; disk.Risk != "high" {
			t.Errorf("the disk is %+v", disk)
		}
	}
}

func TestStatusSaysWhenSmartctlIsMissing(t *testing.T) {
	if _, err := os.Stat("/usr/sbin/smartctl"); err == nil {
		t.Skip("smartctl is installed where ecfs always looks")
	}
	a := onBlockDevicesWithEmptyPath(t)
	requireSaid(t, a.Run(words("status", a.Disks)...), "smartctl is not installed, so error counts alone decide")
}
