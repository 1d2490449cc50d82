package array_test

import (
	"os"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/internal/testenv"
)

// requireLeftOutUntilLifted takes two paths that are to become disks, and protects the second.
func requireLeftOutUntilLifted(t *testing.T, paths []string, protect func(bool)) {
	check(t, createWith(t, open(t, making, paths...), array.CreateOptions{}).Close())
	protect(true)
	refused(t, openError(making, paths[1]), array.ErrReadOnly, "write-protected")

	a := assemble(t, open(t, array.OpenOptions{}, paths...))
	check(t, a.Publish(nil))
	refused(t, a.Ignored()[0].Err, array.ErrReadOnly, paths[1], "write-protected")
	a.NoteLeftOut()
	for range 5 {
		a.Rescan()
	}
	refused(t, a.SetOnline(1), array.ErrReadOnly, "write-protected")
	equal(t, "states", states(a), "online missing")

	protect(false)
	a.Rescan()
	equal(t, "states once it is lifted", states(a), "online online")
}

func TestWriteProtectedBlockDevice(t *testing.T) {
	testenv.NeedPrograms(t, "blockdev")
	path := loopDevice(t, blankImage(t, diskSize), 512)
	protect := func(on bool) { run(t, "blockdev", map[bool]string{true: "--setro", false: "--setrw"}[on], path) }
	defer protect(false)
	requireLeftOutUntilLifted(t, []string{t.TempDir(), path}, protect)
}

func TestDisksOnAReadOnlyFilesystem(t *testing.T) {
	for _, name := range []string{"/disk.img", "/directory"} {
		host := mount(t, "tmpfs", "tmpfs", "")
		check(t, os.Mkdir(host+"/directory", 0o700))
		requireLeftOutUntilLifted(t, []string{t.TempDir(), host + name}, func(on bool) {
			check(t, syscall.Mount("", host, "", syscall.MS_REMOUNT|map[bool]uintptr{true: syscall.MS_RDONLY}[on], ""))
		})
	}
}

func TestImmutableImage(t *testing.T) {
	testenv.NeedPrograms(t, "mkfs.ext4")
	device := loopDevice(t, blankImage(t, 2*diskSize), 512)
	run(t, "mkfs.ext4", "-q", device)
	image := mount(t, device, "ext4", "") + "/disk.img"
	requireLeftOutUntilLifted(t, []string{t.TempDir(), image}, func(on bool) {
		const immutable = 0x10 // FS_IMMUTABLE_FL
		f, err := os.Open(image)
		check(t, err)
		defer f.Close()
		flags, err := unix.IoctlGetUint32(int(f.Fd()), unix.FS_IOC_GETFLAGS)
		check(t, err)
		check(t, unix.IoctlSetPointerInt(int(f.Fd()), unix.FS_IOC_SETFLAGS, int(flags)&^immutable|map[bool]int{true: immutable}[on]))
	})
}

func TestDiskProtectedInServiceDoesNotFlap(t *testing.T) {
	simulate(t, func(t *testing.T) {
		shelf := simdisk.NewShelf(1, 2, diskSize)
		events := 0
		a := createWith(t, shelf.Devices(), array.CreateOptions{Options: array.Options{OnEvent: func(array.Event) { events++ }}})
		shelf.Disk(1).Protect(true)
		check(t, a.Publish(nil))
		for range 10 {
			rescan(a)
		}
		equal(t, "events", events, 1)
		equal(t, "cause", a.Disks()[1].Cause, "it is write-protected")
		shelf.Disk(1).Protect(false)
		rescan(a)
		equal(t, "states", states(a), "online online")
	})
}

func TestProtectedDiskStillShowsDivergence(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		for without := range 2 {
			a = remount(t, a, shelf, without)
			check(t, a.Publish(nil))
		}
		check(t, a.Close())
		shelf.Disk(1).Protect(true)
		_, err := array.Assemble(shelf.Devices(), array.Options{})
		refused(t, err, array.ErrDiverged)
	})
}
