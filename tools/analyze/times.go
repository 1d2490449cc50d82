package analyze

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/internal/drive"
	"github.com/ecfs/ecfs/internal/headtime"
	"github.com/ecfs/ecfs/placement"
)

// lostBlockSamples bounds the planning for a tall code.
const lostBlockSamples = 64

// Times are what a lost disk costs the others, in reading summed over them. They
// are zero if the kind of disk is not known, or the code has no redundancy.
type Times struct {
	RebuildSeconds   float64 `json:"rebuild_seconds_per_tb,omitempty"`
	LostBlockSeconds float64 `json:"lost_block_seconds,omitempty"` // to decode one block of a file
}

// A Disk is the model by which times are reckoned.
type Disk struct {
	Kind           string  `json:"kind"` // hdd or ssd
	SeekSeconds    float64 `json:"seek_seconds"`
	BytesPerSecond int64   `json:"bytes_per_second"`
	ChunkBytes     int64   `json:"chunk_bytes"`
}

func diskOf(m placement.Media) *Disk {
	model, kind := drive.Of(m.Rotational), "ssd"
	if m.Rotational {
		kind = "hdd"
	}
	return &Disk{kind, model.Seek.Seconds(), model.BytesPerSecond, m.ChunkSize}
}

func (d Disk) String() string {
	if d.SeekSeconds == 0 {
		return fmt.Sprintf("SSDs of %d MB/s", d.BytesPerSecond/1e6)
	}
	return fmt.Sprintf("hard disks of %d MB/s and %g ms a seek, in chunks of %g MiB", d.BytesPerSecond/1e6, d.SeekSeconds*1e3, float64(d.ChunkBytes)/(1<<20))
}

func timesOf(p *placement.Profile, m placement.Media) Times {
	if p.Code().Tolerance() == 0 {
		return Times{}
	}
	disk := drive.Of(m.Rotational)
	repair := headtime.PriceRepair(p, m.ChunkSize, disk)
	return Times{math.Round(repair.Time.Seconds() * 1e12 / float64(repair.Rebuilt)), lostBlockTime(p, m.ChunkSize, disk).Seconds()}
}

// lostBlockTime is the mean time to read one block of data whose disk is lost.
func lostBlockTime(p *placement.Profile, chunk int64, disk drive.Model) time.Duration {
	code, geometry := p.Code(), p.Geometry(chunk)
	starts := rand.New(rand.NewPCG(1, 1)).Perm(len(p.Order()))
	starts = starts[:min(len(starts), lostBlockSamples)]
	var total time.Duration
	for _, start := range starts {
		cell, want := p.Order()[start], codes.NewCellSet(code.Cells())
		want.Add(cell)
		// In the first stripe, a column lies in the slot of its own number.
		lost := columnsOn(code, code.Host(cell/code.Rows()))
		segment := headtime.Segment{Code: code, Geometry: geometry, Lost: lost}
		needs := []headtime.Need{{To: placement.BlockSize, Request: codes.Request{Want: want, Lost: cellsIn(code, lost)}}}
		total += segment.Price(disk, needs, segment.Choose(disk, needs)).Time
	}
	return total / time.Duration(len(starts))
}

func (t Times) rebuildText() string { return fmt.Sprintf("%.1f h/TB", t.RebuildSeconds/3600) }

func (t Times) lostBlockText() string {
	if t.LostBlockSeconds < 1e-3 {
		return fmt.Sprintf("%.0f µs", t.LostBlockSeconds*1e6)
	}
	return fmt.Sprintf("%.0f ms", t.LostBlockSeconds*1e3)
}
