package rebuild_test

import (
	"context"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"testing"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/summary"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild"
	"github.com/ecfs/ecfs/stripe"
)

var scaleTerabytes = flag.Int("terabytes", 2, "the larger of BenchmarkSegments' two sizes")

const (
	scaleDisks = 12
	scaleChunk = 16 << 20
	// The segments' chunks start here, which leaves the lower ones to the metadata.
	firstDataChunk = 1024
)

// segmentRecord returns the record of a real segment, and the bytes that one holds.
func (v *largeVolume) segmentRecord() (record []byte, size int64) {
	written, err := v.Stripes.Write(0, []byte("x"), 0)
	v.must(err)
	v.must(v.Meta.Update(func(tx *metadata.Tx) error { v.Stripes.Map(tx, firstFileIno, 0, written); return nil }))
	v.must(v.Stripes.SealOpen())
	v.must(v.Meta.View(func(tx *metadata.Tx) error {
		_, value, _ := tx.Ceiling([]byte{byte(metadata.TableSegments)})
		record = append(record, value...)
		return nil
	}))
	p := v.Stripes.Profile(0)
	stripes := p.Geometry(scaleChunk).Stripes()
	binary.LittleEndian.PutUint32(record[10:], uint32(stripes))
	found, err := v.Stripes.Emptiest(context.Background(), 1, 1, func(stripe.SegmentID) bool { return true })
	v.must(err)
	return record, found[0].Bytes
}

// fillSegments puts down the records of segments that hold so many bytes, each with
// one extent of a file of its own. One in ten is partly empty. No data is written.
func (v *largeVolume) fillSegments(bytes int64) (segments uint64) {
	record, size := v.segmentRecord()
	slots, slotBytes := int(record[14]), 16+int(record[15])
	var used [scaleDisks]uint32
	big, little := binary.BigEndian, binary.LittleEndian
	segments = uint64(bytes / size)
	for id := uint64(2); id <= segments; id++ {
		for i, disk := range v.random.Perm(scaleDisks)[:slots] {
			little.PutUint16(record[16+i*slotBytes:], uint16(disk))
			little.PutUint32(record[18+i*slotBytes:], firstDataChunk+used[disk])
			used[disk]++
		}
		live := uint64(size)
		if id%10 == 0 {
			live = 1 + v.random.Uint64N(live)
		}
		key := func(table metadata.Table) []byte { return big.AppendUint64([]byte{byte(table)}, id) }
		length, ino := little.AppendUint32(nil, uint32(live)), firstFileIno+id
		v.must(v.Meta.Update(func(tx *metadata.Tx) error {
			tx.Put(key(metadata.TableSegments), record)
			tx.Put(key(metadata.TableUsage), little.AppendUint64(little.AppendUint64(nil, live), live))
			tx.Put(big.AppendUint64(big.AppendUint64(big.AppendUint32(key(metadata.TableReferences), 0), ino), 0), length)
			tx.Put(big.AppendUint64(metadata.AppendFileKey(nil, ino, metadata.KindExtent), 0),
				binary.AppendUvarint(slices.Concat([]byte{1}, length, length, make([]byte, 4)), id))
			return nil
		}))
	}
	return segments
}

func (v *largeVolume) summarize() {
	for reach := uint64(0); reach != summary.Complete; {
		v.must(v.Meta.Update(func(tx *metadata.Tx) error {
			var exists bool
			if reach, exists = summary.Reach(tx); !exists {
				return errors.New("the array keeps no summary")
			}
			return nil
		}))
		v.must(v.Meta.Commit())
	}
}

// crashAmongSegments punches holes all over the array, and stops with a segment open.
func (v *largeVolume) crashAmongSegments(segments uint64) {
	written, err := v.Stripes.Write(0, []byte("x"), 0)
	v.must(err)
	v.must(v.Meta.Update(func(tx *metadata.Tx) error { v.Stripes.Map(tx, firstFileIno, 0, written); return nil }))
	for range 200 {
		ino, at := firstFileIno+2+v.random.Uint64N(segments-1), v.random.Int64N(1<<20)
		v.must(v.Meta.Update(func(tx *metadata.Tx) error { v.Stripes.Unmap(tx, ino, at, at+4096, 10); return nil }))
	}
	v.must(v.Meta.Commit())
	v.Meta.Stop(errors.New("crashed"))
	_ = v.Close()
}

func (v *largeVolume) liveWithSegments(bytes int64) {
	size := bytes/scaleDisks*8/5 + 2*firstDataChunk*scaleChunk
	v.must(rebuild.Create(v.devices(array.OpenOptions{Create: true, Size: size}), rebuild.CreateOptions{Code: "rs:4+2", ChunkSize: scaleChunk}))
	v.mount()
	segments := v.fillSegments(bytes)
	v.figures["segments"] = float64(segments)
	v.must(v.Meta.Update(func(tx *metadata.Tx) error { summary.Begin(tx); return nil }))
	v.must(v.Close())
	v.measure("walking-mount", v.mount)
	v.summarize()
	v.must(v.Close())
	for range 5 {
		v.measure("clean-mount", v.mount)
		v.must(v.Close())
	}
	v.mount()
	for range 3 {
		v.crashAmongSegments(segments)
		v.measure("crash-mount", v.mount)
	}
	v.measure("search", func() {
		found, err := v.Stripes.Emptiest(context.Background(), 0.75, 1024, func(stripe.SegmentID) bool { return true })
		if v.must(err); len(found) == 0 {
			v.b.Fatal("there is nothing to clean")
		}
	})
	v.measure("status", func() { v.Status() })
	v.must(v.Close())

	v.options.ReadOnly = true
	whole := v.paths
	v.paths = whole[1:]
	v.measure("degraded-mount-and-status", func() {
		if v.mount(); v.Status().Disks[0].Behind == 0 {
			v.b.Fatal("the status misses the absent disk's chunks")
		}
	})
	v.must(v.Close())
	v.paths = whole
	v.mount()
	v.measure("audit", func() {
		problems, err := v.Stripes.Audit(context.Background(), false)
		if v.must(err); len(problems) > 0 {
			v.b.Fatalf("the audit finds %d problems, such as %+v", len(problems), problems[0])
		}
	})
	v.must(v.Close())
}

// BenchmarkSegments times what depends on the number of segments at two sizes, the
// second ten times the first. A mount's time is the best of several.
func BenchmarkSegments(b *testing.B) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(scaleMemory))
	var smaller map[string]float64
	for _, gigabytes := range []int{*scaleTerabytes * 100, *scaleTerabytes * 1000} {
		b.Run(fmt.Sprint(gigabytes, " GB"), func(b *testing.B) {
			figures := map[string]float64{}
			for b.Loop() {
				clear(figures)
				folder := b.TempDir()
				v := &largeVolume{
					b: b, figures: figures, random: rand.New(rand.NewPCG(1, 1)),
					options: rebuild.Options{IndexDir: folder + "/index", Memory: scaleMemory},
				}
				for disk := range scaleDisks {
					v.paths = append(v.paths, fmt.Sprintf("%s/%d.img", folder, disk))
				}
				v.liveWithSegments(int64(gigabytes) * 1e9)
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
