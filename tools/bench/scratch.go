package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/media"
	"github.com/ecfs/ecfs/placement"
)

// scratchShelf lends the start of each of the user's disks. It writes only
// where it has read zeros, and puts them back.
type scratchShelf struct {
	size    int64
	media   placement.Media
	paths   []string // as the user knows them
	windows []*window
	images  []string // made in directories
}

func openScratch(ctx context.Context, paths []string, size int64) (_ *scratchShelf, err error) {
	s := &scratchShelf{size: cmp.Or(size, scratchSizeDefault), media: placement.Media{ChunkSize: scratchChunkMin}}
	defer func() {
		if err != nil {
			err = errors.Join(err, s.close())
		}
	}()
	var seen []os.FileInfo
	for _, path := range paths {
		info, err := os.Stat(path)
		if err != nil {
			return nil, refusal(path, "cannot be used: "+errors.Unwrap(err).Error())
		}
		if slices.ContainsFunc(seen, func(other os.FileInfo) bool { return os.SameFile(info, other) }) {
			continue
		}
		seen = append(seen, info)
		if err := s.open(path, info.IsDir()); err != nil {
			return nil, err
		}
	}
	var infos []array.DeviceInfo
	for _, w := range s.windows {
		infos = append(infos, w.Device.Info())
	}
	s.media = media.Of(infos)
	s.media.ChunkSize = max(s.media.ChunkSize, scratchChunkMin)
	for i, w := range s.windows {
		have := w.Device.Info().Size
		for size == 0 && s.size > sizeMin && s.plan().room() > have {
			s.size /= 2
		}
		if need := s.plan().room(); need > have {
			return nil, refusal(s.paths[i], fmt.Sprintf("is too small: storing %d MiB on it takes %d MiB", s.size/mebibyte, need/mebibyte))
		}
	}
	return s, s.each(func(i int, w *window) error {
		w.size = s.plan().room()
		return requireBlank(ctx, s.paths[i], w.Device, w.size)
	})
}

func refusal(path, cause string) error { return fmt.Errorf("disk %q %s", path, cause) }

// withoutAdvice drops the array's next step, which names options that only create has.
func withoutAdvice(path string, err error) error {
	if refused, ok := errors.AsType[*array.DiskError](err); ok {
		return &array.DiskError{Path: path, Kind: refused.Kind, Cause: refused.Cause}
	}
	return err
}

func (s *scratchShelf) open(path string, directory bool) (err error) {
	target, options := path, array.OpenOptions{}
	if directory {
		if target, err = s.imageIn(path); err != nil {
			return err
		}
		options = array.OpenOptions{Create: true, Size: s.plan().room()}
	}
	found, absent, err := array.OpenDevices([]string{target}, options)
	if err == nil && len(absent) > 0 {
		err = absent[0].Err
	}
	if err == nil && found[0].Info().WriteProtected {
		_ = found[0].Close()
		err = &array.DiskError{Path: target, Kind: array.ErrReadOnly, Cause: "is write-protected"}
	}
	if err != nil {
		return withoutAdvice(path, err)
	}
	if !directory {
		path = found[0].Info().Path
	} else if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path, _ = filepath.Abs(resolved)
	}
	s.paths, s.windows = append(s.paths, path), append(s.windows, &window{Device: found[0], temporary: directory, written: map[int64]bool{}})
	return nil
}

// imageIn makes an empty file in a directory that holds nothing else.
func (s *scratchShelf) imageIn(path string) (string, error) {
	if err := requireEmpty(path); err != nil {
		return "", err
	}
	image, err := os.CreateTemp(path, "ecfs-bench-*.img")
	if err != nil {
		return "", err
	}
	s.images = append(s.images, image.Name())
	return image.Name(), image.Close()
}

func (s *scratchShelf) each(work func(int, *window) error) error {
	var group sync.WaitGroup
	errs := make([]error, len(s.windows))
	for i, w := range s.windows {
		group.Go(func() { errs[i] = work(i, w) })
	}
	group.Wait()
	return cmp.Or(errs...)
}

func (s *scratchShelf) plan() plan {
	return newPlan(Clock{Key: "measured", Name: "measured"}, s.media, s.size)
}

func (s *scratchShelf) setting() Setting {
	setting := Setting{Disks: s.paths, Size: s.size, Clocks: []Clock{s.plan().clock}}
	hosts := map[string]bool{}
	for _, w := range s.windows {
		info := w.Info()
		setting.Cached = setting.Cached || !info.Direct
		setting.Shared = setting.Shared || info.Host != "" && hosts[info.Host]
		hosts[info.Host] = true
	}
	return setting
}

func (s *scratchShelf) devices(count int) ([]array.Device, error) {
	devices := make([]array.Device, count)
	for i := range devices {
		devices[i] = s.windows[i]
	}
	return devices, nil
}

func (s *scratchShelf) close() error {
	err := s.each(func(i int, w *window) error {
		var err error
		if !w.temporary {
			err = w.blank()
		}
		if err = errors.Join(err, w.Device.Close()); err != nil {
			return fmt.Errorf("disk %q could not be left blank: %w", s.paths[i], err)
		}
		return nil
	})
	for _, image := range s.images {
		err = errors.Join(err, os.Remove(image))
	}
	return err
}

// A window is the start of a device, and remembers where it was written.
type window struct {
	array.Device
	size      int64
	temporary bool // the device will be deleted

	mu      sync.Mutex
	written map[int64]bool // by mebibyte
}

func (w *window) Info() array.DeviceInfo {
	info := w.Device.Info()
	info.Size = w.size
	return info
}

func (w *window) WriteAt(bufs [][]byte, off int64) error {
	end := off + lengthOf(bufs)
	if end > w.size {
		return io.ErrShortWrite
	}
	w.mu.Lock()
	for at := off / mebibyte; at*mebibyte < end; at++ {
		w.written[at] = true
	}
	w.mu.Unlock()
	return w.Device.WriteAt(bufs, off)
}

func (w *window) Close() error { return nil }

func (w *window) blank() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.written) == 0 {
		return nil
	}
	zeros := array.NewBuffer(mebibyte)
	defer zeros.Release()
	clear(zeros.Bytes())
	for at := range w.size / mebibyte {
		if w.written[at] {
			if err := w.Device.WriteAt([][]byte{zeros.Bytes()}, at*mebibyte); err != nil {
				return err
			}
		}
	}
	return w.Flush()
}
