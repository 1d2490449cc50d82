package array_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/ecfs/ecfs/array"
)

func open(t testing.TB, o array.OpenOptions, paths ...string) []array.Device {
	t.Helper()
	devs, absent, err := array.OpenDevices(paths, o)
	check(t, err)
	equal(t, "absent disks", len(absent), 0)
	t.Cleanup(func() {
		for _, dev := range devs {
			dev.Close()
		}
	})
	return devs
}

var making = array.OpenOptions{Create: true, Size: diskSize}

func TestImagesAndDirectoriesKeepData(t *testing.T) {
	home := t.TempDir()
	paths := []string{filepath.Join(home, "a.img"), filepath.Join(home, "new dir") + "/", t.TempDir()}
	a := createWith(t, open(t, making, paths...), array.CreateOptions{})
	chunks, err := a.Allocate(array.Want{Count: 3})
	check(t, err)
	for _, c := range chunks {
		check(t, write(a, c, pattern(byte(c.Disk), 64*kib)))
	}
	check(t, a.Close())

	a = assemble(t, open(t, array.OpenOptions{}, paths[2], paths[0], paths[1]))
	equal(t, "anchor", string(a.Anchor()), "first")
	for _, c := range chunks {
		requireContent(t, a, c, pattern(byte(c.Disk), 64*kib))
	}
	for _, file := range []string{paths[0], filepath.Join(paths[1], "ecfs-000.disk")} {
		info, err := os.Stat(file)
		check(t, err)
		equal(t, "mode", info.Mode(), 0o600)
		equal(t, "size", info.Size(), diskSize)
	}
}
