// Package profilesize works out the sizes of a profile in one array's chunks.
package profilesize

import (
	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/placement"
)

// Sized is a profile with its sizes worked out.
type Sized struct {
	*placement.Profile
	Code     *codes.Code
	Geometry *placement.Geometry

	Rows, Columns, Cell int
	StripeBytes         int64 // of data
	SegmentBytes        int64 // of data; 0 if a column does not fit a chunk
}

// Of returns the sizes of p in chunks of chunkSize bytes.
func Of(p *placement.Profile, chunkSize int64) Sized {
	code, geometry, stripeBytes := p.Code(), p.Geometry(chunkSize), int64(p.StripeBytes())
	return Sized{
		Profile: p, Code: code, Geometry: geometry, Rows: code.Rows(), Columns: code.Columns(), Cell: p.CellSize(),
		StripeBytes: stripeBytes, SegmentBytes: stripeBytes * int64(geometry.Stripes()),
	}
}

// ColumnBytes is what one stripe puts in one chunk.
func (s *Sized) ColumnBytes() int64 { return int64(s.Rows * s.Cell) }
