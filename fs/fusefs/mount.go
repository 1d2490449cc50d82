// Package fusefs serves an fs.FS to the kernel through FUSE.
//
// A node ID is an inode number and there are no file handles, so the adapter
// keeps little state. Every change passes through the kernel, which may therefore
// cache names, attributes and pages for as long as it likes.
package fusefs

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/fs"
)

const (
	requestBytes = 1 << 20 // the most that the kernel sends by default
	// Readahead and asynchronous I/O may have this many requests under way.
	backgroundRequests = 32
	// Writers that outrun the disks wait in the kernel once this much is held.
	bufferedRequestBytes = 64 << 20
	readaheadKiB         = 4096
)

// Options adjust a mount.
type Options struct {
	ReadOnly   bool     // implied by a read-only volume
	AllowOther bool     // let users other than the daemon's in
	Source     string   // shown by df(1); by default ecfs:UUID
	Flags      []string // those for which IsKernelFlag holds; the last one wins
	Logger     *slog.Logger
}

// A Server is one mount.
type Server struct {
	server *fuse.Server
	served chan struct{}
}

// Mount serves f at dir, and returns once the mount answers. Root mounts
// directly, and others through fusermount3.
func Mount(f *fs.FS, dir string, o Options) (*Server, error) {
	flags, err := parseFlags(o.Flags)
	if err != nil {
		return nil, err
	}
	if dir, err = mountPoint(dir); err != nil {
		return nil, err
	}
	a := newAdapter(f, flags&(unix.MS_SYNCHRONOUS|unix.MS_DIRSYNC) != 0)
	server, err := attach(a, dir, mountOptions(f, o, flags))
	if err != nil {
		return nil, fmt.Errorf("cannot mount on %s: %w", dir, err)
	}
	s := &Server{server: server, served: make(chan struct{})}
	go func() {
		defer close(s.served)
		server.Serve()
	}()
	// A refusal is an answer too: the root may be closed to the daemon's user.
	if err := server.WaitMount(); err != nil && !errors.Is(err, unix.EACCES) {
		return nil, errors.Join(fmt.Errorf("the mount on %s does not answer: %w", dir, err), s.Unmount())
	}
	if device, _ := identify(dir); device != 0 {
		a.device.Store(device)
		raiseReadahead(device)
		go func() {
			if err := runWatchdog(device, s.served); err != nil && o.Logger != nil {
				o.Logger.Info("no watchdog runs; if the daemon dies, the mount may need umount -f", "cause", err)
			}
		}()
	}
	return s, nil
}

// attach keeps the FUSE device from the daemon's children. go-fuse leaves it
// open across exec when it mounts directly, and a child that held it would make
// the mount hang, rather than fail, once the daemon died.
func attach(a *adapter, dir string, options *fuse.MountOptions) (*fuse.Server, error) {
	if !options.DirectMountStrict {
		return fuse.NewServer(a, dir, options)
	}
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	server, err := fuse.NewServer(a, dir, options)
	open, _ := os.ReadDir("/proc/self/fd")
	for _, entry := range open {
		target, _ := os.Readlink("/proc/self/fd/" + entry.Name())
		if fd, err := strconv.Atoi(entry.Name()); err == nil && target == "/dev/fuse" {
			unix.CloseOnExec(fd)
		}
	}
	return server, err
}

// Unmount detaches the mount and waits for its last request. It fails, and
// serving goes on, while the mount is in use.
func (s *Server) Unmount() error {
	select {
	case <-s.served:
		return nil // Whatever is mounted there now is someone else's.
	default:
	}
	if err := s.server.Unmount(); err != nil {
		return err
	}
	s.Wait()
	return nil
}

// Wait returns once the mount is gone, whoever removed it.
func (s *Server) Wait() { <-s.served }

func mountPoint(dir string) (string, error) {
	resolved, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return "", fmt.Errorf("cannot mount on %s: %w", dir, err)
	}
	if info, err := os.Stat(resolved); err != nil || !info.IsDir() {
		return "", fmt.Errorf("cannot mount on %s: %w", dir, cmp.Or(err, error(unix.ENOTDIR)))
	}
	return filepath.Abs(resolved)
}

func mountOptions(f *fs.FS, o Options, flags uintptr) *fuse.MountOptions {
	if o.ReadOnly || f.Volume().ReadOnly() {
		flags |= unix.MS_RDONLY
	}
	log := cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	options := &fuse.MountOptions{
		Name:       "ecfs",
		FsName:     cmp.Or(o.Source, "ecfs:"+f.Volume().Array.UUID().String()),
		AllowOther: o.AllowOther,
		Options:    []string{"default_permissions"},
		Logger:     slog.NewLogLogger(log.Handler(), slog.LevelWarn),

		MaxWrite:                requestBytes,
		MaxBackground:           backgroundRequests,
		MaxInflightRequestBytes: bufferedRequestBytes,

		IDMappedMount:            true,
		EnableAcl:                true,
		EnableSymlinkCaching:     true,
		ExplicitDataCacheControl: true,
		DisableSplice:            true,
		DisabledCapabilities:     fuse.CAP_PASSTHROUGH,
		ExtraCapabilities: fuse.CAP_ASYNC_DIO | fuse.CAP_DONT_MASK | fuse.CAP_EXPORT_SUPPORT |
			fuse.CAP_HANDLE_KILLPRIV_V2 | fuse.CAP_NO_OPENDIR_SUPPORT | fuse.CAP_SETXATTR_EXT,

		// Going on could commit half of an operation.
		PanicHandler: func(cause any) fuse.Status {
			log.Error("a bug stopped the array; mount it again", "panic", cause, "stack", string(debug.Stack()))
			f.Volume().Meta.Stop(fmt.Errorf("internal error: %v", cause))
			return fuse.EIO
		},
	}
	if os.Geteuid() == 0 {
		// go-fuse takes no flags at all to mean its defaults.
		options.DirectMountStrict, options.DirectMountFlags = true, cmp.Or(flags, unix.MS_MGC_VAL)
	} else {
		options.Options = append(options.Options, fusermountWords(flags)...)
	}
	return options
}

// raiseReadahead lifts the kernel's 128 KiB, which only root may do.
func raiseReadahead(device uint64) {
	setting := fmt.Sprintf("/sys/class/bdi/%d:%d/read_ahead_kb", unix.Major(device), unix.Minor(device))
	_ = os.WriteFile(setting, []byte(strconv.Itoa(readaheadKiB)), 0)
}
