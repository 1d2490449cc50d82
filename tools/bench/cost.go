package bench

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/stripe"
)

// A cost is what one operation asked of the disks. Bytes and model time count
// the segments' chunks alone: where the journal lies is a matter of chance.
type cost struct {
	took          time.Duration // on the real clock
	read, written int64
	parityRead    int64
	decoded       int64     // bytes that a read could not get from their own disk
	busiest       int64     // bytes, on one disk
	elapsed       float64   // seconds until the last disk is done
	diskTime      float64   // seconds, summed over the disks
	busy          []float64 // the seconds of each disk
}

// decodeCounter hears from the stripe store how many bytes it decodes.
type decodeCounter struct{ atomic.Int64 }

func (c *decodeCounter) Recovered(_ stripe.SegmentID, bytes int64) { c.Add(bytes) }
func (*decodeCounter) Wrote(stripe.SegmentID, int64)               {}
func (*decodeCounter) Damaged(stripe.SegmentID)                    {}

// measure runs an operation, and accounts for its calls of the given kinds.
func (v *volume) measure(operation func() error, kinds ...array.Op) (cost, error) {
	if err := v.ctx.Err(); err != nil {
		return cost{}, err
	}
	for disk, m := range v.meters {
		// A late read that the last operation went on without is not this one's.
		for v.array.Online(array.DiskID(disk)) && v.array.Backlog(array.DiskID(disk)) > 0 {
			time.Sleep(50 * time.Microsecond)
		}
		m.take()
	}
	v.decoded.Store(0)
	began := time.Now()
	if err := operation(); err != nil {
		return cost{}, err
	}
	took := time.Since(began)

	total := cost{took: took, decoded: v.decoded.Load(), busy: make([]float64, len(v.meters))}
	var sum work
	for disk, m := range v.meters {
		calls := slices.DeleteFunc(m.take(), func(c call) bool { return !slices.Contains(kinds, c.op) })
		transfers := v.count(&total, array.DiskID(disk), calls)
		if v.clock.real() {
			total.busy[disk] = busyTime(calls).Seconds()
			total.elapsed, total.diskTime = took.Seconds(), total.diskTime+total.busy[disk]
			continue
		}
		w := v.clock.serve(transfers)
		sum, total.busy[disk] = work{sum.seeks + w.seeks, sum.bytes + w.bytes}, v.clock.seconds(w)
		total.elapsed, total.diskTime = max(total.elapsed, total.busy[disk]), v.clock.seconds(sum)
	}
	return total, nil
}

// count adds one disk's bytes to a cost, and returns its transfers of data.
func (v *volume) count(total *cost, disk array.DiskID, calls []call) (transfers []transfer) {
	first, size := simdisk.ChunkOffset(v.array, array.Chunk{}), v.array.ChunkSize()
	cell := int64(v.profile.CellSize())
	var bytes int64
	for _, c := range calls {
		for at, end := max(c.offset-first, 0), c.offset+c.length-first; at < end; at = (at/size + 1) * size {
			chunk := array.Chunk{Disk: disk, Index: uint32(at / size)}
			holdsData := v.holdsData[chunk]
			if holdsData == nil {
				continue
			}
			from := at % size
			length := min(end-at, size-from)
			transfers, bytes = append(transfers, transfer{chunk.Index, at, length}), bytes+length
			if c.op == array.Write {
				total.written += length
				continue
			}
			total.read += length
			for i := from / cell; i*cell < from+length; i++ {
				if !holdsData[i] {
					total.parityRead += min((i+1)*cell, from+length) - max(i*cell, from)
				}
			}
		}
	}
	total.busiest = max(total.busiest, bytes)
	return transfers
}

// A mean averages named values, each sample by its weight.
type mean struct {
	sums   map[string]float64
	weight float64
}

func (m *mean) add(weight float64, values map[string]float64) {
	if m.sums == nil {
		m.sums = map[string]float64{}
	}
	for key, value := range values {
		m.sums[key] += weight * value
	}
	m.weight += weight
}

func (m *mean) values() map[string]float64 {
	values := map[string]float64{}
	for key, sum := range m.sums {
		values[key] = sum / m.weight
	}
	return values
}
