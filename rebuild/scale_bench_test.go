package rebuild_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/filedata"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild"
)

var scaleFiles = flag.Int("files", 200_000, "the larger of BenchmarkScale's two sizes")

const (
	scaleMemory  = 512 << 20
	filesPerDir  = 10_000
	firstFileIno = metadata.RootIno + 1
)

// A largeVolume lies on image files, whose bytes are not in the process's memory.
type largeVolume struct {
	*rebuild.Volume
	b       *testing.B
	paths   []string
	options rebuild.Options
	inodes  uint64
	random  *rand.Rand
	figures map[string]float64
	times   map[string][]float64
}

func (v *largeVolume) must(err error) {
	if v.b.Helper(); err != nil {
		v.b.Fatal(err)
	}
}

func (v *largeVolume) devices(o array.OpenOptions) []array.Device {
	devices, _, err := array.OpenDevices(v.paths, o)
	v.must(err)
	return devices
}

func (v *largeVolume) mount() {
	var err error
	v.Volume, err = rebuild.Open(v.devices(array.OpenOptions{}), v.options)
	v.must(err)
}

// measure records the time of some work, and the process's peak anonymous memory meanwhile.
func (v *largeVolume) measure(name string, work func()) {
	debug.FreeOSMemory()
	self, err := procfs.Self()
	v.must(err)
	var peak uint64
	stop := repeat(func() {
		status, _ := self.NewStatus()
		peak = max(peak, status.RssAnon)
		time.Sleep(10 * time.Millisecond)
	})
	start := time.Now()
	work()
	took := time.Since(start).Seconds() * 1000
	stop()
	v.times[name] = append(v.times[name], took)
	slices.Sort(v.times[name])
	v.figures[name+"-ms"] = v.times[name][len(v.times[name])/2]
	v.figures[name+"-MiB"] = max(v.figures[name+"-MiB"], float64(peak>>20))
}

// repeat runs work over and over, and once more after it is stopped.
func repeat(work func()) (stop func()) {
	stopping, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for last := false; !last; work() {
			select {
			case <-stopping:
				last = true
			default:
			}
		}
	}()
	return func() { close(stopping); <-stopped }
}

// add puts the records of a directory in the root, or of a file of a few bytes in dir.
func (v *largeVolume) add(dir uint64) uint64 {
	ino := firstFileIno + v.inodes
	n := metadata.Inode{Ino: ino, Mode: syscall.S_IFDIR | 0o755, Links: 2, Parent: dir, NextCookie: metadata.FirstCookie}
	name := fmt.Sprint("a file with a name of some length ", ino)
	content := []byte(name[len(name)-8:])
	written, err := v.Stripes.Write(0, content, 0)
	v.must(err)
	v.must(v.Meta.Update(func(tx *metadata.Tx) error {
		parent, err := tx.Inode(dir)
		if dir == metadata.RootIno {
			parent.Links++
			v.Stripes.Abandon(written)
		} else {
			n = metadata.Inode{Ino: ino, Mode: syscall.S_IFREG | 0o644, Links: 1, Size: int64(len(content))}
			filedata.Map(v.Stripes, tx, &n, 0, written)
		}
		tx.PutInode(&n)
		tx.PutEntry(dir, metadata.Entry{Name: name, Ino: ino, Type: n.Type(), Cookie: parent.NextCookie})
		parent.NextCookie++
		tx.PutInode(&parent)
		v.inodes++
		tx.PutInodeCounters(metadata.InodeCounters{Next: ino + 1, Count: v.inodes + 1})
		return err
	}))
	return ino
}

func (v *largeVolume) anyInode() uint64 { return firstFileIno + v.random.Uint64N(v.inodes) }

func (v *largeVolume) chown(ino uint64) error {
	return v.Meta.Update(func(tx *metadata.Tx) error {
		tx.AllowRestart()
		n, err := tx.Inode(ino)
		if err == nil {
			n.UID++
			tx.PutInode(&n)
		}
		return err
	})
}

func (v *largeVolume) stat(ino uint64) error {
	return v.Meta.Read(func(tx *metadata.Tx) error { _, err := tx.Inode(ino); return err })
}

// crash changes files all over the tree, commits, and stops with one more change under way.
func (v *largeVolume) crash() {
	for range 20_000 {
		v.must(v.chown(v.anyInode()))
	}
	v.must(errors.Join(v.Meta.Commit(), v.chown(firstFileIno)))
	v.Meta.Stop(errors.New("crashed"))
	_ = v.Close()
}

// probe times an operation every 100 µs until it is stopped, and then gives the 99th percentile in µs.
func (v *largeVolume) probe(operation func() error) (stop func() float64) {
	var times []float64
	end := repeat(func() {
		start := time.Now()
		if err := operation(); err != nil {
			v.b.Error(err)
		}
		times = append(times, time.Since(start).Seconds()*1e6)
		time.Sleep(100 * time.Microsecond)
	})
	return func() float64 {
		end()
		slices.Sort(times)
		return times[len(times)*99/100]
	}
}

// coldLookUps follows a mount, and has the kernel forget the index first.
func (v *largeVolume) coldLookUps() {
	const lookUps = 2000
	v.must(filepath.WalkDir(v.options.IndexDir, func(path string, _ fs.DirEntry, _ error) error {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		return errors.Join(unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED), file.Close())
	}))
	warm := func() error { return errors.Join(v.stat(firstFileIno), v.chown(firstFileIno)) }
	stop := v.probe(warm)
	time.Sleep(300 * time.Millisecond)
	v.figures["warm-p99-µs"] = stop()
	stop = v.probe(warm)
	v.measure("cold", func() {
		for range lookUps {
			v.must(v.stat(v.anyInode()))
		}
	})
	v.figures["warm-beside-cold-p99-µs"] = stop()
	v.figures["cold-ms"] /= lookUps
}

func (v *largeVolume) live(files int) {
	v.must(rebuild.Create(v.devices(array.OpenOptions{Create: true, Size: int64(files)*1500 + 8<<30}), rebuild.CreateOptions{ChunkSize: 16 << 20}))
	v.mount()
	v.measure("create", func() {
		var dir uint64
		for i := range files {
			if i%filesPerDir == 0 {
				dir = v.add(metadata.RootIno)
			}
			v.add(dir)
		}
		v.figures["bytes/file"] = float64(v.Meta.Stats().Bytes) / float64(files)
		v.must(v.Close())
	})
	for range 5 {
		v.measure("clean-mount", v.mount)
		v.must(v.Close())
	}
	v.mount()
	for range 5 {
		v.crash()
		v.measure("crash-mount", v.mount)
		if stats := v.Meta.Stats(); !stats.Unclean || stats.IndexRestores > 0 {
			v.b.Fatalf("after a crash: %+v", stats)
		}
	}
	v.must(v.Close())
	v.mount()
	v.coldLookUps()
	stop := v.probe(func() error { return v.chown(v.anyInode()) })
	v.measure("checkpoint", func() { v.must(v.Meta.Checkpoint()) })
	v.figures["change-beside-checkpoint-p99-µs"] = stop()
	v.must(v.Close())

	v.must(os.RemoveAll(v.options.IndexDir))
	v.options.FreshIndex, v.options.ReadOnly = true, true
	v.measure("fsck", func() {
		v.mount()
		report, err := v.Check(context.Background(), false, nil)
		if v.must(errors.Join(err, v.Close())); report.Found > 0 || report.Inodes != int64(v.inodes)+1 {
			v.b.Fatalf("fsck: %+v", report)
		}
	})
}

// BenchmarkScale times a volume's life at two sizes, the second ten times the first,
// with the daemon's memory limit. A mount's time is the median of five.
func BenchmarkScale(b *testing.B) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(scaleMemory))
	var smaller map[string]float64
	for _, files := range []int{*scaleFiles / 10, *scaleFiles} {
		b.Run(fmt.Sprint(files, " files"), func(b *testing.B) {
			figures := map[string]float64{}
			for b.Loop() {
				clear(figures)
				folder := b.TempDir()
				v := &largeVolume{
					b: b, paths: []string{folder + "/a.img", folder + "/b.img"}, figures: figures, times: map[string][]float64{},
					options: rebuild.Options{IndexDir: folder + "/index", Memory: scaleMemory}, random: rand.New(rand.NewPCG(1, 1)),
				}
				v.live(files)
			}
			for unit, figure := range figures {
				b.ReportMetric(figure, unit)
			}
			for _, mount := range []string{"clean-mount", "crash-mount"} {
				if smaller != nil {
					b.ReportMetric(figures[mount+"-ms"]/smaller[mount+"-ms"], mount+"-x-smaller")
				}
			}
			smaller = figures
		})
	}
}
