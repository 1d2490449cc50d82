package array_test

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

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

const briefly = 30 * time.Millisecond

func openError(o array.OpenOptions, paths ...string) error {
	o.Wait = briefly
	devs, _, err := array.OpenDevices(paths, o)
	for _, dev := range devs {
		dev.Close()
	}
	return err
}

func entries(t *testing.T, dir string) string {
	t.Helper()
	found, err := os.ReadDir(dir)
	check(t, err)
	var names []string
	for _, entry := range found {
		names = append(names, entry.Name())
	}
	return strings.Join(names, " ")
}

func TestPathsAsPeopleTypeThem(t *testing.T) {
	home := t.TempDir()
	t.Chdir(home)
	check(t, os.MkdirAll("deep/er", 0o700))
	check(t, os.Symlink("deep/er", "shortcut"))
	check(t, os.Symlink("deep/my disk.img", "link"))
	check(t, createWith(t, open(t, making, "deep/my disk.img", "./deep//my disk.img"), array.CreateOptions{}).Close())
	check(t, os.Link("deep/my disk.img", "hard"))

	spellings := []string{"deep/my disk.img", "link", "hard", home + "/deep/my disk.img/", "shortcut/../my disk.img"}
	devs := open(t, array.OpenOptions{}, spellings...)
	equal(t, "devices", len(devs), 1)
	equal(t, "path", devs[0].Info().Path, filepath.Join(home, "deep/my disk.img"))
	a := assemble(t, devs)
	for _, spelling := range spellings {
		_, err := a.Find(spelling)
		check(t, err)
	}
}

func TestEmptyDirectoryIsAbsentAndStaysEmpty(t *testing.T) {
	disk, unmounted := t.TempDir(), t.TempDir()
	check(t, createWith(t, open(t, making, disk, unmounted), array.CreateOptions{}).Close())
	hidden := filepath.Join(t.TempDir(), "part")
	check(t, os.Rename(filepath.Join(unmounted, "ecfs-000.disk"), hidden))

	devs, absent, err := array.OpenDevices([]string{disk, unmounted, disk + "/nowhere"}, array.OpenOptions{})
	check(t, err)
	refused(t, absent[0].Err, array.ErrNotFound, unmounted, "mounted")
	refused(t, absent[1].Err, array.ErrNotFound, "nowhere")
	a := assemble(t, devs)
	check(t, a.Publish(nil))
	a.Rescan()
	equal(t, "states", states(a), "online missing")
	equal(t, "files", entries(t, unmounted), "")

	check(t, os.Rename(hidden, filepath.Join(unmounted, "ecfs-000.disk")))
	a.Rescan()
	equal(t, "states once it is mounted", states(a), "online online")
}

func TestRefusedCreationLeavesNothing(t *testing.T) {
	home, photos := t.TempDir(), t.TempDir()
	check(t, os.WriteFile(filepath.Join(photos, "cat.jpg"), nil, 0o600))
	check(t, os.Mkdir(filepath.Join(home, "lost+found"), 0o700))
	elsewhere := t.TempDir()
	paths := []string{home, elsewhere + "/new.img", elsewhere + "/new/", photos}

	_, err := array.Create(open(t, making, paths...), array.CreateOptions{})
	refused(t, err, array.ErrOccupied, photos, "cat.jpg", "--force")
	equal(t, "refusals", strings.Count(err.Error(), "\n"), 0)
	equal(t, "files", entries(t, home)+entries(t, elsewhere), "lost+found")

	createWith(t, open(t, making, paths...), array.CreateOptions{Force: true})
	equal(t, "files with Force", entries(t, photos), "cat.jpg ecfs-000.disk")
}

func TestUnusablePathsAreRefused(t *testing.T) {
	home := t.TempDir()
	check(t, syscall.Mkfifo(home+"/pipe", 0o600))
	check(t, os.Symlink("gone", home+"/dangling"))
	refused(t, openError(array.OpenOptions{}, home+"/pipe"), array.ErrNotADisk, "pipe")
	refused(t, openError(array.OpenOptions{}, ""), array.ErrNotADisk)
	refused(t, openError(array.OpenOptions{Create: true}, home+"/new.img"), array.ErrNotFound, "--size")
	refused(t, openError(making, home+"/no/such.img"), array.ErrNotFound)
	refused(t, openError(making, home+"/dangling"), array.ErrNotFound)
	refused(t, openError(making, "/dev/ecfs-mistyped"), array.ErrNotFound)
	refused(t, openError(array.OpenOptions{Create: true, Size: 1 << 62}, home), array.ErrInvalid)

	_, err := array.Create(open(t, array.OpenOptions{Create: true, Size: mib}, home+"/tiny.img"), array.CreateOptions{})
	refused(t, err, array.ErrTooSmall, "tiny.img", "3 MiB")
	equal(t, "files", entries(t, home), "dangling pipe")
}

func TestWritersExcludeAndReadersShare(t *testing.T) {
	for _, path := range []string{t.TempDir(), t.TempDir() + "/disk.img"} {
		requireLocking(t, path, making)
	}
}

func requireLocking(t *testing.T, path string, o array.OpenOptions) {
	t.Helper()
	reading := array.OpenOptions{ReadOnly: true}
	a := createWith(t, open(t, o, path), array.CreateOptions{Name: "media"})
	for _, o := range []array.OpenOptions{{}, reading, o} {
		refused(t, openError(o, path), array.ErrBusy, path, `"media"`, "already mounted")
	}
	arrays, _ := array.Scan(array.ScanOptions{Paths: []string{path, path}})
	equal(t, "disks that a scan sees", len(arrays[0].Paths), 1)

	time.AfterFunc(briefly, func() { a.Close() })
	first := open(t, array.OpenOptions{ReadOnly: true, Wait: time.Minute}, path)
	second := open(t, reading, path)
	check(t, first[0].Close())
	refused(t, openError(array.OpenOptions{}, path), array.ErrBusy)
	check(t, second[0].Close())
	check(t, openError(array.OpenOptions{Wait: time.Minute}, path))
}

func TestDirectoriesOnOneDeviceShareItWithAWarning(t *testing.T) {
	first, second := t.TempDir(), t.TempDir()
	devs := open(t, array.OpenOptions{Create: true}, first, second)
	var host syscall.Statfs_t
	check(t, syscall.Statfs(first, &host))
	if share := float64(devs[0].Info().Size) / float64(int64(host.Bavail)*host.Bsize); share < 0.3 || share > 0.5 {
		t.Errorf("each of two directories takes %.2f of their host", share)
	}
	warnings := array.DeviceWarnings(devs)
	equal(t, "names both", strings.Contains(warnings[0], first) && strings.Contains(warnings[0], second), true)
	equal(t, "warning of the array", createWith(t, devs, array.CreateOptions{}).Warnings()[0], warnings[0])
}

func TestLargeDirectoryIsSeveralFiles(t *testing.T) {
	const tib = 1 << 40
	dir := t.TempDir()
	dev := open(t, array.OpenOptions{Create: true, Size: 2*tib + 8*mib}, dir)[0]
	data := pattern(1, 5*block)
	check(t, dev.WriteAt([][]byte{data[:block], data[block:]}, tib-2*block))
	check(t, dev.Flush())
	check(t, dev.Close())
	equal(t, "files", entries(t, dir), "ecfs-000.disk ecfs-001.disk ecfs-002.disk")

	dev = open(t, array.OpenOptions{}, dir)[0]
	equal(t, "size", dev.Info().Size, 2*tib+8*mib)
	got := make([]byte, len(data))
	check(t, dev.ReadAt([][]byte{got}, tib-2*block))
	equal(t, "same bytes", bytes.Equal(got, data), true)
	check(t, dev.Close())

	check(t, createWith(t, open(t, making, dir), array.CreateOptions{}).Close())
	equal(t, "files at a new size", entries(t, dir), "ecfs-000.disk")
	_, err := array.Create(open(t, array.OpenOptions{Create: true, Size: 2 * diskSize}, dir), array.CreateOptions{})
	refused(t, err, array.ErrOccupied, "ecfs array")
	equal(t, "size after a refusal", open(t, array.OpenOptions{}, dir)[0].Info().Size, diskSize)
}

func TestMoreBuffersThanOneCallTakes(t *testing.T) {
	dev := open(t, making, t.TempDir()+"/disk.img")[0]
	const size = 2500 * block
	out, in := array.NewBuffer(size), array.NewBuffer(size)
	defer out.Release()
	defer in.Release()
	copy(out.Bytes(), pattern(9, size))
	check(t, dev.WriteAt(slices.Collect(slices.Chunk(out.Bytes(), block)), mib))
	check(t, dev.ReadAt(slices.Collect(slices.Chunk(in.Bytes(), 2*block)), mib))
	equal(t, "same bytes", bytes.Equal(in.Bytes(), out.Bytes()), true)
	equal(t, "a read past the end fails", dev.ReadAt([][]byte{in.Bytes()}, diskSize-block) != nil, true)
}

func TestResizedImages(t *testing.T) {
	grown, shrunk := t.TempDir()+"/grown.img", t.TempDir()+"/shrunk.img"
	check(t, createWith(t, open(t, making, grown, shrunk), array.CreateOptions{}).Close())
	check(t, os.Truncate(grown, 2*diskSize))
	check(t, os.Truncate(shrunk, diskSize/2))

	a := assemble(t, open(t, array.OpenOptions{}, grown, shrunk))
	equal(t, "states", states(a), "online missing")
	refused(t, a.Ignored()[0].Err, array.ErrTooSmall, "shrunk.img")
	damage, _ := a.CheckLabels(false)
	equal(t, "damaged labels", len(damage), 0)
	check(t, a.Close())

	a, err := array.Assemble(open(t, array.OpenOptions{ReadOnly: true}, grown, shrunk), array.Options{ReadOnly: true})
	check(t, err)
	defer a.Close()
	equal(t, "states for salvage", states(a), "online online")
}

func TestDeletedDirectoryFailsAtTheNextFlush(t *testing.T) {
	doomed := t.TempDir()
	a := createWith(t, open(t, making, t.TempDir(), doomed), array.CreateOptions{})
	check(t, os.RemoveAll(doomed))
	refused(t, write(a, array.Chunk{Disk: 1}, pattern(0, block)), array.ErrDiskGone)
	equal(t, "states", states(a), "online failed")
}
