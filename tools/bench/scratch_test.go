package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
)

const imageSize = 20 * mebibyte

func blankImages(t *testing.T, count int) (paths []string) {
	dir := t.TempDir()
	for i := range count {
		path := filepath.Join(dir, fmt.Sprint(i))
		if err := errors.Join(os.WriteFile(path, nil, 0o600), os.Truncate(path, imageSize)); err != nil {
			t.Fatal(err)
		}
		paths = append(paths, path)
	}
	return paths
}

func poke(t *testing.T, path string, off int64, data string) {
	file := must(os.OpenFile(path, os.O_WRONLY, 0))(t)
	defer file.Close()
	must(file.WriteAt([]byte(data), off))(t)
}

func requireZeros(t *testing.T, paths []string) {
	t.Helper()
	for _, path := range paths {
		if data := must(os.ReadFile(path))(t); bytes.Count(data, []byte{0}) != imageSize {
			t.Errorf("%s is not blank", path)
		}
	}
}

func TestScratchDisksAreLeftBlank(t *testing.T) {
	images, dir := blankImages(t, 6), t.TempDir()
	link := filepath.Join(t.TempDir(), "link")
	if err := os.Symlink(images[0], link); err != nil {
		t.Fatal(err)
	}
	r := must(Run(t.Context(), Options{Experiments: []string{"fusion"}, Disks: append([]string{dir + "/", link, dir}, images...)}))(t)
	requireZeros(t, images)
	if left := must(os.ReadDir(dir))(t); len(left) > 0 {
		t.Errorf("the directory holds %v", left)
	}
	if s := r.Setting; s.Model || len(s.Disks) != 7 || s.Size != mebibyte {
		t.Errorf("the setting is %+v", s)
	}
	if want := []Skipped{{"fusion", "6+3", 10}, {"fusion", "8+3", 12}}; fmt.Sprint(r.Skipped) != fmt.Sprint(want) {
		t.Errorf("skipped %v, want %v", r.Skipped, want)
	}
	// Four columns of 15 cells. A spinning host is also read through to the chunks' tables.
	if read := r.value(t, "fusion-repair", "4+2", "RS", "read"); read < 4 || read > 4*16.0/15 {
		t.Errorf("RS read %v bytes for each that it rebuilt", read)
	}
	if took := r.value(t, "fusion-repair", "4+2", "RS", "repair_measured"); took <= 0 {
		t.Errorf("the repair took %v", took)
	}
}

func TestACancelledRunLeavesDisksBlank(t *testing.T) {
	images := blankImages(t, 6)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := Run(ctx, Options{Disks: images, Reads: 20, Progress: func(p Progress) {
		if p.Done == 1 {
			if data := must(os.ReadFile(images[0]))(t); bytes.Count(data, []byte{0}) == imageSize {
				t.Error("the first trial wrote nothing")
			}
			cancel()
		}
	}})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("the run gave %v", err)
	}
	requireZeros(t, images)
}

func TestRefusalsChangeNothing(t *testing.T) {
	for want, spoil := range map[string]func(path string){
		"holds an ext2":               func(path string) { poke(t, path, 1080, "\x53\xef") },
		"holds data at byte 9000001":  func(path string) { poke(t, path, 9000001, "x") },
		"holds data at byte 20971519": func(path string) { poke(t, path, imageSize-1, "x") },
		"is too small":                func(path string) { _ = os.Truncate(path, 8*mebibyte) },
		"is an empty file":            func(path string) { _ = os.Truncate(path, 0) },
		"no such file":                func(path string) { _ = os.Remove(path) },
		`holds files, such as ".a"`: func(path string) {
			_ = errors.Join(os.Remove(path), os.Mkdir(path, 0o700), os.WriteFile(path+"/.a", nil, 0o600))
		},
		`holds files, such as "lost+found"`: func(path string) {
			_ = errors.Join(os.Remove(path), os.MkdirAll(path+"/lost+found/#12", 0o700))
		},
		"is in use": func(path string) {
			held, _, _ := array.OpenDevices([]string{path}, array.OpenOptions{})
			t.Cleanup(func() { _ = held[0].Close() })
		},
	} {
		images, dir := blankImages(t, 6), t.TempDir()
		spoil(images[5])
		long := time.Unix(1e9, 0)
		for _, path := range images {
			_ = os.Chtimes(path, long, long)
		}
		_, err := Run(t.Context(), Options{Disks: append([]string{dir}, images...)})
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), images[5]) || strings.Contains(err.Error(), "--") {
			t.Errorf("got %v, want %q", err, want)
		}
		for _, path := range images {
			if info, err := os.Stat(path); err == nil && !info.ModTime().Equal(long) {
				t.Errorf("%q: %s was written", want, path)
			}
		}
		if left := must(os.ReadDir(dir))(t); len(left) > 0 {
			t.Errorf("%q: the directory holds %v", want, left)
		}
	}
}

func TestTooFewDisks(t *testing.T) {
	images := blankImages(t, 5)
	_, err := Run(t.Context(), Options{Disks: append(images, images[0])})
	if !errors.Is(err, ErrOptions) || !strings.Contains(err.Error(), "needs 6, not 5") {
		t.Errorf("the run gave %v", err)
	}
}

func TestALargeDeviceIsReadWhereItWillBeWritten(t *testing.T) {
	const size, used = 1 << 40, wholeScanMax + 8*mebibyte
	for _, at := range []int64{used - 1, size/2 - 1, size - 1} {
		disk := simdisk.NewShelf(1, 1, size).Disk(0)
		disk.Poke(at, []byte{1})
		err := requireBlank(t.Context(), "disk", disk.Device(), used)
		if !errors.Is(err, array.ErrOccupied) || !strings.Contains(err.Error(), fmt.Sprint(at)) || disk.Counters().Writes > 0 {
			t.Errorf("a byte at %d gave %v, after %d writes", at, err, disk.Counters().Writes)
		}
	}
}

func TestANewFilesystemIsEmpty(t *testing.T) {
	dir := t.TempDir()
	if err := errors.Join(os.Mkdir(dir+"/lost+found", 0o700), requireEmpty(dir)); err != nil {
		t.Error(err)
	}
}

func TestThePartBlockAtTheEndOfADeviceIsRead(t *testing.T) {
	const size = imageSize + 512
	for last, want := range map[string]int64{"\x00": -1, "x": size - 1} {
		paths := blankImages(t, 1)
		poke(t, paths[0], size-1, last)
		found, _, err := array.OpenDevices(paths, array.OpenOptions{})
		if err != nil {
			t.Fatal(err)
		}
		at, err := firstDataOnDevice(t.Context(), found[0], mebibyte)
		if err = errors.Join(err, found[0].Close()); err != nil || at != want {
			t.Errorf("the first data is at %d, want %d; %v", at, want, err)
		}
	}
}

func TestBusyTimeCountsOverlapOnce(t *testing.T) {
	between := func(from, to int64) call { return call{began: time.Unix(from, 0), ended: time.Unix(to, 0)} }
	near(t, "the busy time", busyTime([]call{between(10, 11), between(1, 5), between(2, 3), between(4, 7)}).Seconds(), 7, 0)
}
