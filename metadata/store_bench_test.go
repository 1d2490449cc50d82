package metadata_test

import (
	"encoding/binary"
	"math/rand/v2"
	"testing"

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

type imageOptions struct {
	paths  []string
	size   int64
	create bool
}

// onImages returns a store on image files, whose bytes are not on the Go heap.
func onImages(b testing.TB, images imageOptions, o metadata.Options) (*metadata.Store, func()) {
	devices, _, err := array.OpenDevices(images.paths, array.OpenOptions{Create: images.create, Size: images.size})
	succeed(b, err)
	var a *array.Array
	open := metadata.Open
	if images.create {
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
