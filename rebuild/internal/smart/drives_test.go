package smart

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestDrivesUnderMappedDevices(t *testing.T) {
	root := t.TempDir()
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	for _, partition := range []string{"sda/sda1", "sda/sda2", "nvme0n1/nvme0n1p1", "md0/md0p1"} {
		must(os.MkdirAll(filepath.Join(root, partition), 0o700))
		must(os.WriteFile(filepath.Join(root, partition, "partition"), []byte("1\n"), 0o600))
	}
	for device, slaves := range map[string][]string{
		"sdb": nil, "dm-0": {"sdb"}, "dm-1": {"sda/sda1"}, "dm-2": {"dm-1", "sda/sda2"},
		"md0": {"dm-0", "nvme0n1/nvme0n1p1"}, "dm-3": {"md0/md0p1"},
	} {
		must(os.MkdirAll(filepath.Join(root, device, "slaves"), 0o700))
		for _, slave := range slaves {
			must(os.Symlink("../../"+slave, filepath.Join(root, device, "slaves", filepath.Base(slave))))
		}
	}
	for device, want := range map[string][]string{
		"sdb": nil, "sda/sda1": nil, "dm-0": {"/dev/sdb"}, "dm-1": {"/dev/sda"}, "dm-2": {"/dev/sda"},
		"dm-3": {"/dev/nvme0n1", "/dev/sdb"}, "md0/md0p1": {"/dev/nvme0n1", "/dev/sdb"},
	} {
		if got := drivesUnder(filepath.Join(root, device)); !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", device, got, want)
		}
	}
}
