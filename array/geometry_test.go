package array

import (
	"os"
	"path/filepath"
	"testing"
)

func TestGeometryFromSysfs(t *testing.T) {
	for _, c := range []struct {
		kind                     Kind
		logical, physical, model string
		sector                   int64
		zoned                    bool
	}{
		{BlockDevice, "512", "4096", "none", 4096, false},
		{BlockDevice, "512", "16384", "none", 16384, false},
		{BlockDevice, "4096", "4096", "host-aware", 4096, false},
		{BlockDevice, "4096", "4096", "host-managed", 4096, true},
		{Directory, "4096", "16384", "host-managed", 4096, false},
		{Image, "8192", "8192", "none", 8192, false},
	} {
		dir := t.TempDir()
		if err := os.Mkdir(filepath.Join(dir, "queue"), 0o700); err != nil {
			t.Fatal(err)
		}
		for name, value := range map[string]string{"logical_block_size": c.logical, "physical_block_size": c.physical, "zoned": c.model} {
			if err := os.WriteFile(filepath.Join(dir, "queue", name), []byte(value+"\n"), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		if sector, zoned := geometryOf(dir, c.kind); sector != c.sector || zoned != c.zoned {
			t.Errorf("%+v: got %d, %v", c, sector, zoned)
		}
	}
}
