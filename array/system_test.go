package array_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/testenv"
)

func run(t testing.TB, argv ...string) string {
	t.Helper()
	out, err := exec.Command(argv[0], argv[1:]...).CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v: %s", argv, err, out)
	}
	return strings.TrimSpace(string(out))
}

func blankImage(t testing.TB, size int64) string {
	path := filepath.Join(t.TempDir(), "disk.img")
	check(t, os.WriteFile(path, nil, 0o600))
	check(t, os.Truncate(path, size))
	return path
}

func loopDevice(t testing.TB, image string, sectorSize int) string {
	testenv.NeedLoopDevices(t)
	path := run(t, "losetup", "--find", "--show", "--sector-size", strconv.Itoa(sectorSize), image)
	t.Cleanup(func() { run(t, "losetup", "--detach", path) })
	return path
}

func mount(t *testing.T, source, kind, options string) string {
	testenv.NeedRoot(t)
	dir := t.TempDir()
	if err := syscall.Mount(source, dir, kind, 0, options); err != nil {
		testenv.Lacks(t, "needs to mount "+kind+": "+err.Error())
	}
	t.Cleanup(func() { check(t, syscall.Unmount(dir, syscall.MNT_DETACH)) })
	return dir
}

func TestBlockDevices(t *testing.T) {
	for sectorSize, size := range map[int]int64{512: diskSize + 3*512, 4096: diskSize} {
		image := blankImage(t, size)
		path := loopDevice(t, image, sectorSize)
		requireLocking(t, path, array.OpenOptions{Create: true})
		refused(t, openError(making, image), array.ErrBusy, path)

		spins := sectorSize == 512
		setting := "/sys/block/" + filepath.Base(path) + "/queue/rotational"
		before, err := os.ReadFile(setting)
		check(t, err)
		check(t, os.WriteFile(setting, []byte(map[bool]string{true: "1", false: "0"}[spins]), 0))
		devs := open(t, array.OpenOptions{}, path)
		check(t, os.WriteFile(setting, before, 0))

		a := assemble(t, devs)
		d := a.Disks()[0]
		if d.Kind != array.BlockDevice || !d.Direct || d.Size != size || a.Rotational() != spins {
			t.Fatalf("sectors of %d bytes: %+v", sectorSize, d)
		}
		last := array.Chunk{Index: uint32(d.Chunks - 1)}
		check(t, write(a, last, pattern(5, int(a.ChunkSize()))))
		requireContent(t, a, last, pattern(5, int(a.ChunkSize())))
		damage, _ := a.CheckLabels(false)
		equal(t, "damaged labels", len(damage), 0)
	}
}

func TestMountedFilesystemIsAlwaysRefused(t *testing.T) {
	testenv.NeedPrograms(t, "mkfs.ext4")
	path := loopDevice(t, blankImage(t, diskSize), 512)
	run(t, "mkfs.ext4", "-q", path)
	mount(t, path, "ext4", "")
	refused(t, openError(array.OpenOptions{Create: true}, path), array.ErrBusy, path, "mounted")
}

func TestForeignSignaturesNeedForceAndAreErased(t *testing.T) {
	for holds, format := range map[string][]string{"ext4": {"mkfs.ext4", "-q"}, "swap": {"mkswap", "-q"}} {
		testenv.NeedPrograms(t, format[0], "wipefs")
		image := blankImage(t, diskSize)
		run(t, append(format, image)...)
		_, err := array.Create(open(t, making, image), array.CreateOptions{})
		refused(t, err, array.ErrOccupied, image, holds, "--force")
		equal(t, "signature after the refusal", run(t, "wipefs", "--noheadings", "--output", "TYPE", image), holds)

		check(t, createWith(t, open(t, making, image), array.CreateOptions{Force: true}).Close())
		equal(t, "signatures after Force", run(t, "wipefs", "--noheadings", "--output", "TYPE", image), "gpt\ngpt\nPMBR")
	}
}

func TestFullHostIsNoSpace(t *testing.T) {
	small := mount(t, "tmpfs", "tmpfs", "size=4m")
	a := createWith(t, open(t, making, small, t.TempDir()), array.CreateOptions{})
	var err error
	for err == nil {
		var chunks []array.Chunk
		chunks, err = a.Allocate(array.Want{Count: 2, Keep: 4, KeepWidth: 2})
		for _, c := range chunks {
			check(t, write(a, c, pattern(1, int(a.ChunkSize()))))
		}
	}
	refused(t, err, array.ErrNoSpace, "filesystems that hold disks [0]")
	equal(t, "free chunks", a.Disks()[0].Free, a.Disks()[1].Free)
	check(t, a.Publish(nil))
	equal(t, "states", states(a), "online online")

	// What the reserve is for still fits, whoever fills the host.
	refused(t, os.WriteFile(small+"/filler", make([]byte, 4*mib), 0o600), syscall.ENOSPC)
	for range 4 {
		chunks, err := a.Allocate(array.Want{Count: 1, Only: []array.DiskID{0}})
		check(t, err)
		check(t, write(a, chunks[0], pattern(1, int(a.ChunkSize()))))
	}
	chunks, err := a.Allocate(array.Want{Count: 2, Min: 1})
	check(t, err)
	equal(t, "disk with room", chunks[0].Disk, 1)
}

func TestHostWithoutDirectIOIsBuffered(t *testing.T) {
	a := createWith(t, open(t, making, mount(t, "ramfs", "ramfs", "")), array.CreateOptions{})
	chunks, err := a.Allocate(array.Want{Count: 1})
	check(t, err)
	check(t, write(a, chunks[0], pattern(1, block)))
	requireContent(t, a, chunks[0], pattern(1, block))
	equal(t, "direct", a.Disks()[0].Direct, false)
	equal(t, "warned", strings.Contains(a.Warnings()[0], "page cache"), true)
}
