package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/array"
)

const (
	// A block device is read whole up to this size, and sampled beyond it.
	wholeScanMax = 1024 * mebibyte
	scanSamples  = 128
)

type extent struct{ from, to int64 }

func occupied(path, cause string) error {
	return &array.DiskError{Path: path, Kind: array.ErrOccupied, Cause: cause, Next: "bench writes only to blank disks and empty directories"}
}

// requireEmpty refuses a directory that holds more than a new filesystem does.
func requireEmpty(path string) error {
	const recovered = "lost+found"
	names, err := firstNames(path)
	if err != nil {
		return err
	}
	for _, name := range names {
		if name == recovered {
			// Only root may look inside.
			inside, err := firstNames(path + "/" + name)
			if len(inside) == 0 && (err == nil || errors.Is(err, os.ErrPermission)) {
				continue
			}
		}
		return occupied(path, fmt.Sprintf("holds files, such as %q", name))
	}
	return nil
}

// firstNames returns up to two of a directory's entries.
func firstNames(path string) ([]string, error) {
	dir, err := os.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(2)
	if errors.Is(err, io.EOF) {
		return nil, nil
	}
	return names, err
}

// An unwritable is a device on loan for inspection.
type unwritable struct{ array.Device }

func (unwritable) WriteAt([][]byte, int64) error { return array.ErrReadOnly }
func (unwritable) Close() error                  { return nil }

// requireBlank refuses a device that holds anything. All of its first used
// bytes are read, so whatever the samples miss is never written over.
func requireBlank(ctx context.Context, path string, dev array.Device, used int64) error {
	// Create writes nothing yet, and can name what it finds.
	probe, err := array.Create([]array.Device{unwritable{dev}}, array.CreateOptions{})
	if refused, ok := errors.AsType[*array.DiskError](err); ok && errors.Is(refused.Kind, array.ErrOccupied) {
		return occupied(path, refused.Cause)
	} else if err != nil {
		return withoutAdvice(path, err)
	}
	if err := probe.Close(); err != nil {
		return err
	}
	var at int64
	if dev.Info().Kind == array.Image {
		at, err = firstDataInImage(ctx, dev.Info().Path)
	} else {
		at, err = firstDataOnDevice(ctx, dev, used)
	}
	switch {
	case err != nil:
		return fmt.Errorf("disk %q cannot be checked: %w", path, err)
	case at >= 0:
		return occupied(path, fmt.Sprintf("holds data at byte %d", at))
	}
	return nil
}

func firstDataOnDevice(ctx context.Context, dev array.Device, used int64) (int64, error) {
	size := dev.Info().Size &^ (array.BlockSize - 1)
	extents := []extent{{0, min(size, max(used, wholeScanMax))}}
	for i := int64(1); i <= scanSamples && size > extents[0].to; i++ {
		end := (size - size/scanSamples*(scanSamples-i)) &^ (array.BlockSize - 1)
		extents = append(extents, extent{end - mebibyte, end})
	}
	at, err := firstData(ctx, func(b []byte, off int64) error { return dev.ReadAt([][]byte{b}, off) }, extents...)
	if err != nil || at >= 0 || size == dev.Info().Size {
		return at, err
	}
	// The device reads only whole blocks, and a backup partition table lies in the last sector.
	file, err := os.Open(dev.Info().Path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	return firstData(ctx, readerOf(file), extent{size, dev.Info().Size})
}

func readerOf(file *os.File) func(b []byte, off int64) error {
	return func(b []byte, off int64) error {
		_, err := file.ReadAt(b, off)
		return err
	}
}

// firstDataInImage reads all but the holes.
func firstDataInImage(ctx context.Context, path string) (int64, error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	for next := (extent{}); ; {
		if next.from, err = file.Seek(next.to, unix.SEEK_DATA); errors.Is(err, unix.ENXIO) {
			return -1, nil
		} else if err != nil {
			return 0, err
		}
		if next.to, err = file.Seek(next.from, unix.SEEK_HOLE); err != nil {
			return 0, err
		}
		if at, err := firstData(ctx, readerOf(file), next); err != nil || at >= 0 {
			return at, err
		}
	}
}

// firstData returns the offset of the first byte that is not zero, or -1.
func firstData(ctx context.Context, read func(b []byte, off int64) error, extents ...extent) (int64, error) {
	buffer := array.NewBuffer(mebibyte)
	defer buffer.Release()
	for _, e := range extents {
		for at := e.from; at < e.to; at += mebibyte {
			piece := buffer.Bytes()[:min(mebibyte, e.to-at)]
			if err := errors.Join(ctx.Err(), read(piece, at)); err != nil {
				return 0, err
			}
			if bytes.Count(piece, []byte{0}) < len(piece) {
				return at + int64(len(piece)-len(bytes.TrimLeft(piece, "\x00"))), nil
			}
		}
	}
	return -1, nil
}
