// Package analyze computes what a code and a layout cost, from the plans that
// the filesystem itself would follow, and draws their stripes. It needs no disks.
package analyze

import (
	"math"

	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/placement"
)

// ChunkBytes is the chunk size of an array of SSDs of 2 GiB or more, for which
// profiles are analyzed unless the disks are known.
const ChunkBytes = 16 << 20

// Summary holds the figures of a code that do not depend on its layout.
type Summary struct {
	Code     string `json:"code"`
	Disks    int    `json:"disks"`
	Rows     int    `json:"rows"`
	Survives int    `json:"survives"`
	// Overhead is the bytes stored for each byte of data.
	Overhead float64 `json:"overhead"`
	// RebuildReads is the cells read for each cell rebuilt, over all disks.
	RebuildReads float64 `json:"rebuild_reads"`
}

// Report holds every figure of a profile.
type Report struct {
	Summary
	Layout      string `json:"layout"`
	CellBytes   int    `json:"cell_bytes"`
	StripeBytes int    `json:"stripe_bytes"`
	// Decodable is, for each number of lost disks past Survives, the share of
	// the patterns that lose no data. It ends at the first zero.
	Decodable map[int]float64 `json:"decodable"`
	Reads     []ReadCost      `json:"reads"`
	// Sampled names those of "decodable" and "reads" that had too many cases to
	// try them all.
	Sampled []string `json:"sampled,omitempty"`
	// Adapted describes the MSR form of a Fusion code.
	Adapted *Summary `json:"adapted,omitempty"`
	Times
	// AdaptedTimes are those of the MSR form.
	AdaptedTimes Times `json:"adapted_times,omitzero"`
	Disk         *Disk `json:"disk,omitempty"` // nil if its kind is not known
}

// Analyze computes the figures of a profile, in a few seconds at most.
func Analyze(p *placement.Profile) Report {
	r := Report{Summary: Summarize(p.Code()), Layout: p.Layout(), CellBytes: p.CellSize(), StripeBytes: p.StripeBytes()}
	var exact bool
	if r.Decodable, exact = decodableShares(p.Code()); !exact {
		r.Sampled = append(r.Sampled, "decodable")
	}
	if r.Reads, exact = readCosts(p); !exact {
		r.Sampled = append(r.Sampled, "reads")
	}
	if other := p.Code().Adapted(); other != nil {
		adapted := Summarize(other)
		adapted.Code = other.StoredAs()
		r.Adapted = &adapted
	}
	return r
}

// AnalyzeOn is Analyze, with the times of a kind of disk. The profile must fit its chunks.
func AnalyzeOn(p *placement.Profile, m placement.Media) Report {
	r := Analyze(p)
	r.Disk, r.Times = diskOf(m), timesOf(p, m)
	if other := p.Adapted(); other != nil {
		r.AdaptedTimes = timesOf(other, m)
	}
	return r
}

// Summarize computes the figures that need no layout. A code without
// redundancy cannot be rebuilt, and its RebuildReads is zero.
func Summarize(c *codes.Code) Summary {
	read := 0
	for disk := range c.Disks() {
		lost := cellsIn(c, columnsOn(c, disk))
		if plan, err := c.Plan(codes.Request{Want: lost, Lost: lost}); err == nil {
			read += len(plan.Read)
		}
	}
	s := shapeOf(c)
	s.RebuildReads = ratio(read, c.Cells())
	return s
}

// shapeOf gives the figures that take no planning.
func shapeOf(c *codes.Code) Summary {
	return Summary{Code: c.Name(), Disks: c.Disks(), Rows: c.Rows(), Survives: c.Tolerance(), Overhead: ratio(c.Cells(), c.DataCells())}
}

func columnsOn(c *codes.Code, disk int) []int {
	var columns []int
	for column := range c.Columns() {
		if c.Host(column) == disk {
			columns = append(columns, column)
		}
	}
	return columns
}

func cellsIn(c *codes.Code, columns []int) codes.CellSet {
	cells := codes.NewCellSet(c.Cells())
	for _, column := range columns {
		for row := range c.Rows() {
			cells.Add(column*c.Rows() + row)
		}
	}
	return cells
}

// ratio keeps six decimals, so that JSON shows 1.4 for 49/35.
func ratio(a, b int) float64 { return math.Round(float64(a)/float64(b)*1e6) / 1e6 }
