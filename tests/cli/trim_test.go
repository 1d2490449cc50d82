package cli_test

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/ecfs/ecfs/internal/testmount"
)

// hostBytes returns how much of its filesystem the file behind a disk takes.
func hostBytes(t *testing.T, disk string) int64 {
	if strings.HasPrefix(disk, "/dev/") {
		disk = strings.TrimSpace(system(t, "losetup", "--noheadings", "--output", "BACK-FILE", disk))
	} else if info, err := os.Stat(disk); err == nil && info.IsDir() {
		disk += "/ecfs-000.disk"
	}
	var stat syscall.Stat_t
	must(t, syscall.Stat(disk, &stat))
	return stat.Blocks * 512
}

func TestTrimGivesSpaceBack(t *testing.T) {
	for kind, disks := range map[string]func(*testmount.Array) []string{
		"images":        func(a *testmount.Array) []string { return a.Images(3, 128<<20) },
		"directories":   func(a *testmount.Array) []string { return a.Directories(3) },
		"block devices": func(a *testmount.Array) []string { return a.LoopDevices(3, 128<<20, 512) },
	} {
		t.Run(kind, func(t *testing.T) {
			a := testmount.New(t)
			a.Create(disks(a), "--code", "2+1", "--size", "128M")
			a.Mount(a.Disks)
			store(t, a.Dir)
			for name, trim := range map[string]func(){
				"ecfs trim": func() { requireSaid(t, a.Run("trim", "mnt/"), "Disk 2", "MiB trimmed") },
				"fstrim":    func() { requireSaid(t, system(t, "fstrim", "--verbose", a.Dir), "MiB") },
			} {
				must(t, os.WriteFile(a.Dir+"/gone", content(48<<20), 0o644))
				a.Run("sync", a.Dir)
				before := hostBytes(t, a.Disks[0])
				must(t, os.Remove(a.Dir+"/gone"))
				a.Eventually(name+" gives the space back", func() bool {
					trim()
					return hostBytes(t, a.Disks[0]) <= before-16<<20
				})
			}
			requireState(t, a, "healthy", 1)
			a.Remount(a.Without(1), "ro")
			verify(t, a.Dir)
			refuse(t, a.Try("trim", a.Dir), 1, "read-only")
		})
	}
}

func TestOtherUsersMayNotTrim(t *testing.T) {
	a := testmount.Start(t)
	program := openToNobody(t, a)
	a.Remount(a.Disks, "allow_other")
	fstrim := exec.Command("fstrim", a.Dir)
	asNobody(fstrim.Path)(fstrim)
	said, _ := fstrim.CombinedOutput()
	requireSaid(t, string(said), "not permitted")
	a.Prepare = asNobody(program)
	defer func() { a.Prepare = nil }()
	refuse(t, a.Try("trim", "mnt"), 1, "only root and the user who mounted")
}
