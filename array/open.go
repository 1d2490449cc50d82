package array

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/array/internal/label"
)

const (
	// defaultBusyWait outlasts udev's probes and the exit of a killed process.
	defaultBusyWait = 2 * time.Second
	busyPoll        = 10 * time.Millisecond
)

// OpenOptions adjust OpenDevices.
type OpenOptions struct {
	ReadOnly bool          // share the disks with other readers
	Create   bool          // the paths are to become disks, so none may be absent
	Size     int64         // of new images and directories; 0 gives a directory a share of its host
	Wait     time.Duration // for a busy disk; 0 is two seconds

	peek bool // take no lock
}

// OpenDevices opens and locks block devices, images and directories. One
// device under two paths counts once. Paths that lead to no disk are returned
// as absent; a disk that is there but cannot be had is an error.
//
// With Create and a Size, a path that does not exist becomes an image, or a
// directory if it ends in a slash. Closing it unwritten removes it again.
func OpenDevices(paths []string, o OpenOptions) (found []Device, absent []Absent, err error) {
	if o.Size < 0 || o.Size > label.MaxDiskSize {
		return nil, nil, invalidf("a disk cannot have %d bytes", o.Size)
	}
	o.Size, o.Wait = label.Usable(o.Size+BlockSize-1), cmp.Or(o.Wait, defaultBusyWait)

	targets := resolveAll(paths, o)
	limit := o.Wait + defaultSilence
	opened := gather(len(targets), limit, func(i int) *opening { return targets[i].open(o) }, func(late *opening) {
		if late.dev != nil {
			_ = late.dev.Close()
		}
	})
	var refusals []error
	for i, result := range opened {
		switch path := targets[i].path; {
		case result == nil && o.Create:
			refusals = append(refusals, silentError(path, limit))
		case result == nil:
			absent = append(absent, Absent{path, silentError(path, limit)})
		case result.err == nil:
			found = append(found, result.dev)
		case !o.Create && (errors.Is(result.err, ErrNotFound) || errors.Is(result.err, ErrSilent)):
			absent = append(absent, Absent{path, result.err})
		default:
			refusals = append(refusals, result.err)
		}
	}
	if len(refusals) > 0 {
		closeDevices(found...)
		return nil, nil, errors.Join(refusals...)
	}
	return found, absent, nil
}

// target is what a path leads to.
type target struct {
	path     string
	err      error
	kind     Kind
	missing  bool // to be made
	identity string
	device   uint64 // the block device, or that of the host filesystem
	sharers  int    // directories named together on this host
}

type opening struct {
	dev Device
	err error
}

func resolveAll(paths []string, o OpenOptions) []*target {
	var targets []*target
	for i, t := range gather(len(paths), defaultSilence, func(i int) *target { return resolve(paths[i], o) }, nil) {
		if t == nil {
			t = &target{path: paths[i], err: silentError(paths[i], defaultSilence)}
		}
		same := func(u *target) bool { return u.path == t.path || t.identity != "" && u.identity == t.identity }
		if !slices.ContainsFunc(targets, same) {
			targets = append(targets, t)
		}
	}
	for _, t := range targets {
		for _, u := range targets {
			if u.kind == Directory && u.device == t.device {
				t.sharers++
			}
		}
	}
	return targets
}

// absolute makes a path absolute without changing what it leads to.
func absolute(path string) string {
	if slices.Contains(strings.Split(path, "/"), "..") {
		// After a symbolic link, ".." cannot be cancelled by spelling.
		if dir, err := unix.Getwd(); err == nil && !filepath.IsAbs(path) {
			path = dir + "/" + path
		}
		dir, name := filepath.Split(strings.TrimRight(path, "/"))
		if resolved, err := filepath.EvalSymlinks(dir); err == nil {
			return filepath.Join(resolved, name)
		}
	}
	if abs, err := filepath.Abs(path); err == nil {
		return abs
	}
	return path
}

func resolve(typed string, o OpenOptions) *target {
	if typed == "" {
		return &target{err: &DiskError{"", ErrNotADisk, "has an empty path", ""}}
	}
	t := &target{path: absolute(typed)}
	var stat unix.Stat_t
	err := unix.Stat(t.path, &stat)
	if errors.Is(err, unix.ENOENT) && o.Create {
		t.err = t.planNew(strings.HasSuffix(typed, "/"), o)
		return t
	} else if err != nil {
		t.err = explain(t.path, err)
		return t
	}
	t.device, t.identity = stat.Dev, identityOf(&stat)
	switch stat.Mode & unix.S_IFMT {
	case unix.S_IFBLK:
		t.kind, t.device = BlockDevice, stat.Rdev
	case unix.S_IFREG:
		t.kind = Image
	case unix.S_IFDIR:
		t.kind = Directory
	default:
		t.err = &DiskError{t.path, ErrNotADisk, "is not a block device, a file or a directory", "check the path"}
	}
	return t
}

func identityOf(stat *unix.Stat_t) string {
	if stat.Mode&unix.S_IFMT == unix.S_IFBLK {
		return fmt.Sprintf("block %d", stat.Rdev)
	}
	return fmt.Sprintf("file %d %d", stat.Dev, stat.Ino)
}

func (t *target) planNew(directory bool, o OpenOptions) error {
	var parent unix.Stat_t
	// A mistyped device must not become an image in /dev, which is memory.
	inDev := strings.HasPrefix(t.path, "/dev/") && !strings.HasPrefix(t.path, "/dev/shm/")
	if _, err := os.Lstat(t.path); err == nil || inDev || unix.Stat(filepath.Dir(t.path), &parent) != nil {
		return explain(t.path, unix.ENOENT)
	}
	if o.Size == 0 && !directory {
		return &DiskError{t.path, ErrNotFound, "does not exist", "check the path, or give --size to make an image file"}
	}
	t.kind, t.missing, t.device = Image, true, parent.Dev
	t.identity = identityOf(&parent) + " " + filepath.Base(t.path)
	if directory {
		t.kind = Directory
	}
	return nil
}

func (t *target) info() DeviceInfo {
	info := DeviceInfo{Path: t.path, Kind: t.kind, Identity: t.identity}
	info.Host, info.Rotational = hardwareOf(t.device)
	return info
}

// open waits, boundedly, while the disk is busy.
func (t *target) open(o OpenOptions) *opening {
	if t.err != nil {
		return &opening{err: t.err}
	}
	open := map[Kind]func(*target, OpenOptions) (Device, error){
		BlockDevice: openBlockDevice, Image: openImage, Directory: openDirectory,
	}[t.kind]
	for deadline := time.Now().Add(o.Wait); ; time.Sleep(busyPoll) {
		dev, err := open(t, o)
		if err == nil {
			return &opening{dev: dev}
		}
		if err = explain(t.path, err); !errors.Is(err, ErrBusy) || time.Now().After(deadline) {
			return &opening{err: err}
		}
	}
}

func openBlockDevice(t *target, o OpenOptions) (Device, error) {
	flags := o.accessMode() | unix.O_EXCL
	if o.ReadOnly {
		// Readers share, so they only check that nobody has claimed the device.
		if !o.peek {
			claim, err := openFile(t.path, flags)
			if err != nil {
				return nil, err
			}
			claim.close()
		}
		flags &^= unix.O_EXCL
	}
	f, err := openFile(t.path, flags)
	if err != nil {
		return nil, err
	}
	d := &fileDevice{f, t.info()}
	d.info.Direct = f.direct
	if d.info.Size, err = f.size(); err == nil && d.info.Size == 0 {
		err = unix.ENOMEDIUM
	}
	if protected, _ := unix.IoctlGetUint32(f.fd, unix.BLKROGET); err == nil && protected != 0 && !o.ReadOnly {
		err = unix.EROFS
	}
	if err == nil {
		err = o.lock(f)
	}
	if err != nil {
		f.close()
		return nil, err
	}
	return d, nil
}

func (o OpenOptions) accessMode() int {
	if o.ReadOnly {
		return unix.O_RDONLY
	}
	return unix.O_RDWR
}

func (o OpenOptions) lock(f *file) error {
	switch {
	case o.peek:
		return nil
	case o.ReadOnly:
		return unix.Flock(f.fd, unix.LOCK_SH|unix.LOCK_NB)
	}
	return unix.Flock(f.fd, unix.LOCK_EX|unix.LOCK_NB)
}

// explain turns the system's reason for not opening a disk into a DiskError.
func explain(path string, err error) error {
	if _, explained := errors.AsType[*DiskError](err); explained {
		return err
	}
	errno, _ := errors.AsType[unix.Errno](err)
	switch errno {
	case unix.ENOENT, unix.ENOTDIR:
		return &DiskError{path, ErrNotFound, "does not exist", "check the path"}
	case unix.ENXIO, unix.ENODEV, unix.ENOMEDIUM, unix.EIO, unix.ENOTCONN, unix.ESTALE:
		return &DiskError{path, ErrNotFound, "cannot be reached: " + errno.Error(), "check that it is connected"}
	case unix.EBUSY, unix.EWOULDBLOCK, unix.ETXTBSY:
		return &DiskError{path, ErrBusy, "is in use: already mounted, or held by another program", "unmount it or stop that program"}
	case unix.EACCES, unix.EPERM:
		return &DiskError{path, os.ErrPermission, "cannot be opened: permission denied", "run as a user who may use it"}
	case unix.EROFS:
		return &DiskError{path, ErrReadOnly, "is write-protected", "lift the protection, or mount with -o ro"}
	}
	return &DiskError{path, err, "cannot be opened: " + err.Error(), ""}
}
