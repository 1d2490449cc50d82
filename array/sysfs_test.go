package array

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

// fakeSysfs lays out devices as the kernel does: a directory of links into a
// tree in which partitions lie within their disks.
func fakeSysfs(t *testing.T, devices map[string]map[string]string) (class string) {
	root := t.TempDir()
	class = filepath.Join(root, "class")
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	must(os.Mkdir(class, 0o700))
	for device, attributes := range devices {
		dir := filepath.Join(root, "devices", device)
		for name, value := range attributes {
			must(os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
			must(os.WriteFile(filepath.Join(dir, name), []byte(value+"\n"), 0o600))
		}
		must(os.Symlink(dir, filepath.Join(class, filepath.Base(device))))
	}
	return class
}

func TestListingKeepsWhatCouldBeADisk(t *testing.T) {
	got := listBlockDevices(fakeSysfs(t, map[string]map[string]string{
		"sda":        {"size": "100", "diskseq": "7"},
		"sda/sda1":   {"size": "90", "partition": "1"},
		"cciss!c0d0": {"size": "50", "diskseq": "8"},
		"dm-0":       {"size": "60", "diskseq": "9"},
		"sdb":        {"size": "60", "diskseq": "10", "holders/dm-0": ""},
		"nvme0c0n1":  {"size": "70", "diskseq": "11", "hidden": "1"},
		"loop0":      {"size": "0", "diskseq": "12"},
		"sr0":        {"size": "80", "diskseq": "13"},
	}))
	want := []Listing{{"/dev/cciss/c0d0", "8 50"}, {"/dev/dm-0", "9 60"}, {"/dev/sda", "7 100"}, {"/dev/sda1", "7 90"}}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

// Before Linux 5.15 there is no diskseq.
func TestAnotherDiskOfTheSameNameAndSizeIsAnotherMedium(t *testing.T) {
	devices := map[string]map[string]string{"sda": {"size": "100"}}
	class := fakeSysfs(t, devices)
	first, again, other := listBlockDevices(class), listBlockDevices(class), listBlockDevices(fakeSysfs(t, devices))
	if first[0] != again[0] || first[0] == other[0] {
		t.Errorf("%v, then %v, and %v for another", first, again, other)
	}
}
