package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// hardDisks is a FUSE mount that shows images at the speed of hard disks.
//
// This process must leave all I/O on them to the programs that it starts: killed
// in the middle of such a call, it would wait for its own answer for ever.
type hardDisks struct {
	dir    string
	images []*os.File
	server *fuse.Server
}

// mountHardDisks makes dir, and shows each image in it under the image's own name.
func mountHardDisks(dir string, images []string, m mechanics) (_ *hardDisks, err error) {
	h := &hardDisks{dir: dir}
	defer func() {
		if err != nil {
			err = errors.Join(fmt.Errorf("cannot simulate hard disks: %w", err), h.unmount())
		}
	}()
	for _, path := range images {
		image, err := os.OpenFile(path, os.O_RDWR, 0)
		if err != nil {
			return nil, err
		}
		h.images = append(h.images, image)
	}
	if err := os.Mkdir(dir, 0o700); err != nil {
		return nil, err
	}
	root := &fs.Inode{}
	h.server, err = fs.Mount(dir, root, &fs.Options{
		OnAdd: func(ctx context.Context) {
			for _, image := range h.images {
				file := &slowImage{image: image, drive: newDrive(m)}
				root.AddChild(filepath.Base(image.Name()), root.NewPersistentInode(ctx, file, fs.StableAttr{}), false)
			}
		},
		// A drive can only sort the requests that reach it together.
		MountOptions: fuse.MountOptions{
			Name: "harddisks", DirectMount: true, DisableXAttrs: true, DisableSplice: true,
			ExtraCapabilities: fuse.CAP_ASYNC_DIO, MaxBackground: 4096, MaxWrite: 1 << 20,
		},
	})
	return h, err
}

func (h *hardDisks) unmount() (err error) {
	if h.server != nil {
		// A loop device lets go of its file a moment after it is detached.
		for range 50 {
			if err = h.server.Unmount(); err == nil {
				break
			}
			time.Sleep(100 * time.Millisecond)
		}
	}
	for _, image := range h.images {
		err = errors.Join(err, image.Close())
	}
	return err
}

// A slowImage keeps its bytes in an image, and takes its time from a drive.
type slowImage struct {
	fs.Inode
	image *os.File
	drive *drive
}

var _ interface {
	fs.NodeGetattrer
	fs.NodeOpener
	fs.NodeReader
	fs.NodeWriter
	fs.NodeFsyncer
	fs.NodeAllocater
} = (*slowImage)(nil)

func (s *slowImage) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	info, err := s.image.Stat()
	if err == nil {
		out.Mode, out.Size = 0o600, uint64(info.Size())
	}
	return fs.ToErrno(err)
}

func (*slowImage) Open(context.Context, uint32) (fs.FileHandle, uint32, syscall.Errno) {
	return nil, fuse.FOPEN_DIRECT_IO, fs.OK
}

func (s *slowImage) Read(_ context.Context, _ fs.FileHandle, dest []byte, off int64) (fuse.ReadResult, syscall.Errno) {
	s.drive.read(off, int64(len(dest)))
	n, err := s.image.ReadAt(dest, off)
	return fuse.ReadResultData(dest[:n]), fs.ToErrno(err)
}

func (s *slowImage) Write(_ context.Context, _ fs.FileHandle, data []byte, off int64) (uint32, syscall.Errno) {
	s.drive.write(off, int64(len(data)))
	n, err := s.image.WriteAt(data, off)
	return uint32(n), fs.ToErrno(err)
}

func (s *slowImage) Fsync(context.Context, fs.FileHandle, uint32) syscall.Errno {
	s.drive.flush()
	return fs.OK
}

// Allocate serves discards, which erase a disk between turns. They take no time.
func (s *slowImage) Allocate(_ context.Context, _ fs.FileHandle, off, size uint64, mode uint32) syscall.Errno {
	return fs.ToErrno(unix.Fallocate(int(s.image.Fd()), mode, int64(off), int64(size)))
}
