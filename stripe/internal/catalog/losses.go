package catalog

import (
	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/internal/losses"
)

// lacking lists the slots of a described segment that cannot be relied on.
func (c *Catalog) lacking(seg Info) (slots []int) {
	for i, slot := range seg.Slots {
		if slot.Missing || !c.array.Online(slot.Chunk.Disk) {
			slots = append(slots, i)
		}
	}
	return slots
}

// Spare is how many more disks the segment may lose, or -1 if it has lost too many.
func (c *Catalog) Spare(seg Info) int { return c.Profiles.Get(seg.Profile).Spare(c.lacking(seg)) }

// Unreadable lists the segment's data that the disks present cannot give.
func (c *Catalog) Unreadable(seg Info) (ranges []byterange.Range) {
	p, slots := c.Profiles.Get(seg.Profile), c.lacking(seg)
	if p.Spare(slots) >= 0 {
		return nil
	}
	order := p.Order()
	if seg.Loaded != nil {
		order = seg.Loaded.Order
	}
	undecodable := make([][]int, p.Columns) // by turn: the slot of a stripe's first column
	for stripe := range p.Geometry.Turns() {
		turn := p.Geometry.Slot(stripe, 0)
		lost := codes.NewCellSet(p.Cells())
		for _, column := range losses.Columns(p.Geometry, stripe, slots) {
			for row := range p.Rows {
				lost.Add(column*p.Rows + row)
			}
		}
		for i, cell := range order {
			want := codes.NewCellSet(p.Cells())
			want.Add(cell)
			if _, err := p.Code.Plan(codes.Request{Want: want, Lost: lost}); err != nil {
				undecodable[turn] = append(undecodable[turn], i)
			}
		}
	}
	for stripe := range seg.Stripes {
		for _, i := range undecodable[p.Geometry.Slot(stripe, 0)] {
			start := int64(stripe)*p.StripeBytes + int64(i*p.Cell)
			ranges = byterange.Append(ranges, byterange.Range{From: start, To: start + int64(p.Cell)})
		}
	}
	return ranges
}
