package attach

import (
	"os"
	"path/filepath"
	"testing"
)

func TestDiskThatWasAskedForIsWantedWhenItComes(t *testing.T) {
	dir := t.TempDir()
	late, link, other := filepath.Join(dir, "late"), filepath.Join(dir, "by-id"), filepath.Join(dir, "other")
	disks, err := Devices(t.Context(), []string{link}, true, 0)
	for _, err := range []error{err, os.WriteFile(late, nil, 0o600), os.WriteFile(other, nil, 0o600), os.Symlink(late, link)} {
		if err != nil {
			t.Fatal(err)
		}
	}
	if !disks.wanted(late) || disks.wanted(other) {
		t.Errorf("the disk that was named is wanted: %v; another: %v", disks.wanted(late), disks.wanted(other))
	}
	if !(Disks{byName: true}).wanted(other) {
		t.Error("a mount by name leaves a disk out")
	}
}
