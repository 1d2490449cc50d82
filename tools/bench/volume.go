package bench

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/stripe"
)

const (
	fileInode = 2
	// The file repeats after a prime number of bytes, so no two of its blocks are alike.
	patternBytes = 262139
)

// A volume is a new array that holds one file, which fills its segments exactly.
type volume struct {
	ctx context.Context
	plan
	reads   int // the most behind one figure
	profile *placement.Profile
	meters  []*meter // by DiskID; any beyond the code's is the spare
	array   *array.Array
	meta    *metadata.Store
	stripes *stripe.Store

	pattern   []byte
	segments  []stripe.Segment
	holdsData map[array.Chunk][]bool // for each cell of each chunk that a segment has had
	spare     array.DiskID
	verified  int64
	decoded   decodeCounter
}

func newVolume(ctx context.Context, devices []array.Device, p *placement.Profile, use plan, reads int) (_ *volume, err error) {
	v := &volume{ctx: ctx, plan: use, reads: reads, profile: p, pattern: make([]byte, patternBytes), holdsData: map[array.Chunk][]bool{}}
	_, _ = rand.NewChaCha8([32]byte{}).Read(v.pattern)
	var metered []array.Device
	for _, dev := range devices {
		m := &meter{Device: dev}
		v.meters, metered = append(v.meters, m), append(metered, m)
	}
	// Forced, since the shelf has checked the disks and the last trial has labelled them.
	options := array.CreateOptions{Name: "ecfs bench", Force: true, ChunkSize: use.media.ChunkSize}
	if v.array, err = array.Create(metered[:p.Code().Disks()], options); err != nil {
		return nil, err
	}
	if v.meta, err = metadata.Format(v.array, metadata.Options{}); err == nil {
		if v.stripes, err = stripe.Format(v.array, v.meta, p, stripe.Options{Observer: &v.decoded}); err == nil {
			err = v.stripes.Start()
		}
	}
	if err != nil {
		_ = v.close()
		return nil, err
	}
	return v, nil
}

func (v *volume) close() (err error) {
	if v.stripes != nil {
		err = v.stripes.Close()
	}
	if v.meta != nil {
		err = cmp.Or(err, v.meta.Close())
	}
	return cmp.Or(err, v.array.Close())
}

func (v *volume) segmentBytes() int64 {
	return int64(v.profile.Geometry(v.array.ChunkSize()).Stripes()) * int64(v.profile.StripeBytes())
}

func (v *volume) fileBytes() int64 { return v.size / v.array.ChunkSize() * v.segmentBytes() }

// content returns the file's bytes at off, and as many of the next n as lie together.
func (v *volume) content(off int64, n int) []byte {
	rest := v.pattern[off%patternBytes:]
	return rest[:min(n, len(rest))]
}

// write stores the file durably.
func (v *volume) write() (cost, error) {
	data := make([]byte, v.profile.StripeBytes())
	return v.measure(func() error {
		for off, end := int64(0), v.fileBytes(); off < end; off += int64(len(data)) {
			for n := 0; n < len(data); {
				n += copy(data[n:], v.content(off+int64(n), len(data)-n))
			}
			if err := cmp.Or(v.ctx.Err(), v.append(data, off)); err != nil {
				return err
			}
		}
		if err := v.stripes.SealOpen(); err != nil {
			return err
		}
		return v.commit()
	}, array.Write, array.Flush)
}

func (v *volume) append(data []byte, off int64) error {
	written, err := v.stripes.Write(0, data, off)
	if err != nil {
		return err
	}
	err = v.meta.Update(func(tx *metadata.Tx) error {
		v.stripes.Map(tx, fileInode, off, written)
		return nil
	})
	if err != nil {
		v.stripes.Abandon(written)
	}
	return err
}

// commit makes every change durable, and notes where the segments now lie.
func (v *volume) commit() error {
	if err := v.meta.Commit(); err != nil {
		return err
	}
	v.segments = nil
	return v.stripes.Segments(0, func(seg stripe.Segment) bool {
		v.segments = append(v.segments, seg)
		p := v.stripes.Profile(seg.Profile)
		geometry := p.Geometry(v.array.ChunkSize())
		for _, slot := range seg.Slots {
			v.holdsData[slot.Chunk] = make([]bool, v.array.ChunkSize()/int64(p.CellSize())+1)
		}
		for stripe := range geometry.Stripes() {
			for _, cell := range p.Order() {
				slot, offset := geometry.Place(stripe, cell)
				v.holdsData[seg.Slots[slot].Chunk][offset/int64(p.CellSize())] = true
			}
		}
		return true
	})
}

// read reads a range of the file, and compares it with what was written.
func (v *volume) read(off, length int64) (c cost, err error) {
	// When a busy machine holds a model disk up, the store takes it for slow and
	// decodes around it. That says nothing of the code, so a slow read that read more
	// than it was asked for is made again, until two agree.
	const suspect, attempts = 250 * time.Millisecond, 4
	for range attempts {
		before := c.read
		c, err = v.readOnce(off, length)
		if err != nil || v.clock.real() || c.took < suspect || c.read == length || c.read == before {
			break
		}
	}
	if err == nil {
		v.verified += length
	}
	return c, err
}

func (v *volume) readOnce(off, length int64) (cost, error) {
	// Without its first byte, a read never continues another, and so starts no
	// readahead. It still costs the same blocks.
	off, length = off+1, length-1
	var reading *stripe.Reading
	var parts [][]byte
	c, err := v.measure(func() error {
		err := v.meta.View(func(tx *metadata.Tx) error {
			reading = v.stripes.Locate(tx, fileInode, off, int(length), true)
			return nil
		})
		if err == nil {
			parts, err = reading.Slices()
		}
		return err
	}, array.Read)
	if reading != nil {
		defer reading.Release()
	}
	if err != nil {
		return c, err
	}
	return c, v.verify(parts, off, length)
}

var errWrongBytes = errors.New("the bytes read are not those written")

func (v *volume) verify(parts [][]byte, off, length int64) error {
	if got := lengthOf(parts); got != length {
		return fmt.Errorf("%w: there are %d, not %d", errWrongBytes, got, length)
	}
	for _, part := range parts {
		for len(part) > 0 {
			want := v.content(off, len(part))
			if !bytes.HasPrefix(part, want) {
				return fmt.Errorf("%w, after offset %d", errWrongBytes, off)
			}
			part, off = part[len(want):], off+int64(len(want))
		}
	}
	return nil
}

// disks lists the code's disks as the first segment orders them, which the
// array leaves to chance.
func (v *volume) disks() []array.DiskID {
	code := v.stripes.Profile(v.segments[0].Profile).Code()
	disks := make([]array.DiskID, code.Disks())
	for column, slot := range v.segments[0].Slots {
		disks[code.Host(column)] = slot.Chunk.Disk
	}
	return disks
}

// without runs work while a disk is out of service.
func (v *volume) without(disk array.DiskID, work func() error) error {
	if err := v.array.SetOffline(disk); err != nil {
		return err
	}
	if err := work(); err != nil {
		return err
	}
	_, err := v.array.Attach(v.meters[disk])
	return err
}

func (v *volume) withoutAll(disks []array.DiskID, work func() error) error {
	if len(disks) == 0 {
		return work()
	}
	return v.without(disks[0], func() error { return v.withoutAll(disks[1:], work) })
}
