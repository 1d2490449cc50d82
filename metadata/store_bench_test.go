package metadata_test

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
)

// createFiles puts the five records of each of so many small files.
func createFiles(tb testing.TB, s *metadata.Store, files int) {
	var key [64]byte
	var value [96]byte
	for ino := range uint64(files) {
		succeed(tb, s.Update(func(tx *metadata.Tx) error {
			folder := ino / 50_000 * 50_000
			tx.Put(metadata.AppendFileKey(key[:0], ino, metadata.KindInode), value[:])
			tx.Put(binary.BigEndian.AppendUint64(metadata.AppendFileKey(key[:0], ino, metadata.KindExtent), 0), value[:32])
			tx.Put(binary.LittleEndian.AppendUint64(metadata.AppendFileKey(key[:0], folder, metadata.KindName), ino), value[:17])
			tx.Put(binary.BigEndian.AppendUint64(metadata.AppendFileKey(key[:0], folder, metadata.KindListing), ino), value[:17])
			tx.Put(binary.BigEndian.AppendUint64(append(key[:0], byte(metadata.TableReferences)), ino), value[:24])
			return nil
		}))
	}
	succeed(tb, s.Commit())
}

// BenchmarkCachedKey reports each operation's time as a multiple of a Go map's look-up.
func BenchmarkCachedKey(b *testing.B) {
	const files = 20_000
	m := formatOn(b, newShelf(1<<30), 16<<20, metadata.Options{})
	createFiles(b, m.Store, files)
	var buffer [metadata.FileKeyLength]byte
	var value [96]byte
	random := rand.New(rand.NewPCG(1, 1))
	anyKey := func() []byte { return metadata.AppendFileKey(buffer[:0], random.Uint64N(files), metadata.KindInode) }
	hot := metadata.AppendFileKey(nil, files/2, metadata.KindInode)
	plain := map[string][]byte{}
	for ino := range uint64(files) {
		plain[string(metadata.AppendFileKey(nil, ino, metadata.KindInode))] = value[:]
	}
	var baseline float64
	for _, op := range []struct {
		name string
		run  func(*metadata.Tx)
	}{
		{"map", func(*metadata.Tx) { value[1] += plain[string(anyKey())][0] }},
		{"get hot", func(tx *metadata.Tx) { tx.Get(hot) }},
		{"get random", func(tx *metadata.Tx) { tx.Get(anyKey()) }},
		{"put hot", func(tx *metadata.Tx) { value[0]++; tx.Put(hot, value[:]) }},
		{"put random", func(tx *metadata.Tx) { value[0]++; tx.Put(anyKey(), value[:]) }},
	} {
		b.Run(op.name, func(b *testing.B) {
			b.ReportAllocs()
			succeed(b, m.Update(func(tx *metadata.Tx) error {
				for b.Loop() {
					op.run(tx)
				}
				return nil
			}))
			each := float64(b.Elapsed()) / float64(b.N)
			if op.name == "map" {
				baseline = each
			} else if baseline > 0 {
				b.ReportMetric(each/baseline, "x-map")
			}
		})
	}
}

// onImages returns a store on image files, whose bytes are not on the Go heap.
func onImages(b *testing.B, paths []string, o metadata.Options, create bool) (*metadata.Store, func()) {
	devices, _, err := array.OpenDevices(paths, array.OpenOptions{Create: create, Size: 4 << 30})
	succeed(b, err)
	var a *array.Array
	open := metadata.Open
	if create {
		a, err = array.Create(devices, array.CreateOptions{})
		open = metadata.Format
	} else {
		a, err = array.Assemble(devices, array.Options{})
	}
	succeed(b, err)
	s, err := open(a, o)
	succeed(b, err)
	succeed(b, s.Start(&stubParticipant{array: a}, 2))
	return s, func() {
		succeed(b, s.Close())
		succeed(b, a.Close())
	}
}

func liveHeapMiB() float64 {
	var memory runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&memory)
	return float64(memory.HeapAlloc) / (1 << 20)
}

// BenchmarkScale times a store's life at each size, and gives the memory it holds.
func BenchmarkScale(b *testing.B) {
	for _, files := range []int{100, 100_000, 1_000_000} {
		b.Run(fmt.Sprint(files, " files"), func(b *testing.B) {
			for b.Loop() {
				folder := b.TempDir()
				paths, o := []string{folder + "/a.img", folder + "/b.img"}, metadata.Options{IndexDir: b.TempDir()}
				timed := func(name string, work func()) {
					start := time.Now()
					work()
					b.ReportMetric(time.Since(start).Seconds()*1000, name+"-ms")
				}
				s, unmount := onImages(b, paths, o, true)
				timed("create", func() { createFiles(b, s, files) })
				b.ReportMetric(liveHeapMiB(), "created-MiB")
				timed("close", unmount)
				timed("open", func() { s, unmount = onImages(b, paths, o, false) })
				b.ReportMetric(liveHeapMiB(), "opened-MiB")
				timed("checkpoint", func() { succeed(b, s.Checkpoint()) })
				unmount()
				o.IndexDir = b.TempDir()
				timed("restore", func() { s, unmount = onImages(b, paths, o, false) })
				b.ReportMetric(liveHeapMiB(), "restored-MiB")
				unmount()
			}
		})
	}
}
