package placement

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ecfs/ecfs/codes"
)

func TestChunksHoldDataInOrderAndThenParity(t *testing.T) {
	const chunk = 1 << 20
	for _, p := range sampleProfiles(t, BlockSize, chunk) {
		if p.Banded() {
			continue
		}
		g, c := p.Geometry(chunk), p.Code()
		next := make([]int64, c.Columns())
		requireNext := func(stripe, cell int) {
			slot, offset := g.Place(stripe, cell)
			if offset != next[slot] || slot != g.Slot(stripe+g.Period(), cell/c.Rows()) || g.Column(stripe, slot) != cell/c.Rows() {
				t.Fatalf("%s %s: cell %d of stripe %d is at %d of slot %d, not %d", c.Name(), p.Layout(), cell, stripe, offset, slot, next[slot])
			}
			next[slot] += BlockSize
		}
		for stripe := range g.Stripes() {
			for _, cell := range p.Order() {
				requireNext(stripe, cell)
			}
		}
		for i := range g.Stripes() * c.Cells() {
			if !c.IsData(i % c.Cells()) {
				requireNext(i/c.Cells(), i%c.Cells())
			}
		}
		unused := g.TablesOffset() - next[0]
		if unused < 0 || unused >= int64(c.Rows()*BlockSize) || g.TablesOffset()+int64(p.TablesPerChunk()*g.TableBytes()) != chunk {
			t.Errorf("%s: cells end at %d, and tables start at %d", c.Name(), next[0], g.TablesOffset())
		}
	}
}

func TestFusionFormsShareTheirDataChunks(t *testing.T) {
	requireSharedData(t, mustProfile(t, "fusion:7+3", "", 0, 4<<20))
	requireSharedData(t, mustProfile(t, "fusion:7+3", "runs", 0, 4<<20))
}

func requireSharedData(t *testing.T, plain *Profile) {
	t.Helper()
	msr, err := UnmarshalProfile(stored(t, plain.Adapted()))
	if err != nil {
		t.Fatal(err)
	}
	a, b := plain.Geometry(4<<20), msr.Geometry(4<<20)
	if msr.Code().Columns() != 16 || a.Stripes() != b.Stripes() || a.TablesOffset() != b.TablesOffset() ||
		!bytes.Equal(stored(t, msr.Adapted()), stored(t, plain)) {
		t.Fatalf("the forms differ: %+v, %+v", a, b)
	}
	for stripe := range a.Stripes() {
		for i, cell := range plain.Order() {
			slot, offset := a.Place(stripe, cell)
			if msrSlot, msrOffset := b.Place(stripe, msr.Order()[i]); slot != msrSlot || offset != msrOffset {
				t.Fatalf("cell %d of stripe %d moves", cell, stripe)
			}
		}
	}
}

// segmentImage is a few stripes of a file, in memory.
type segmentImage struct {
	*Profile
	*Geometry
	chunks [][]byte
}

func (s segmentImage) cellAt(stripe, cell int) []byte {
	slot, offset := s.Place(stripe, cell)
	return s.chunks[slot][offset:][:s.CellSize()]
}

func (s segmentImage) write(file []byte) {
	cells := make([][]byte, s.code.Cells())
	for stripe := 0; len(file) > 0; stripe++ {
		for cell := range cells {
			cells[cell] = s.cellAt(stripe, cell)
		}
		for _, cell := range s.Order() {
			file = file[copy(cells[cell], file):]
		}
		s.code.Encoder().Run(cells)
	}
}

// read also reports whether every stripe that it touched had full rank.
func (s segmentImage) read(from, to int, lostSlots []int) (data []byte, fullRank bool, err error) {
	c, size := s.code, s.CellSize()
	fullRank = true
	for stripe := from / s.StripeBytes(); stripe*s.StripeBytes() < to; stripe++ {
		start := stripe * s.StripeBytes()
		wanted := s.Order()[max(from-start, 0)/size : (min(to-start, s.StripeBytes())+size-1)/size]
		r := codes.Request{Want: codes.NewCellSet(c.Cells()), Lost: codes.NewCellSet(c.Cells())}
		for _, cell := range wanted {
			r.Want.Add(cell)
		}
		var lostColumns []int
		for _, slot := range lostSlots {
			lostColumns = append(lostColumns, s.Column(stripe, slot))
			for row := range c.Rows() {
				r.Lost.Add(s.Column(stripe, slot)*c.Rows() + row)
			}
		}
		fullRank = fullRank && c.Survives(lostColumns)
		plan, err := c.Plan(r)
		if err != nil {
			return nil, fullRank, err
		}
		cells := make([][]byte, c.Cells())
		for _, cell := range plan.Read {
			if !r.Lost.Has(cell) {
				cells[cell] = s.cellAt(stripe, cell)
			}
		}
		for _, cell := range plan.Decode {
			cells[cell] = make([]byte, size)
		}
		if plan.Program != nil {
			plan.Program.Run(cells)
		}
		for _, cell := range wanted {
			data = append(data, cells[cell]...)
		}
	}
	return data[from%size:][:to-from], fullRank, nil
}

// A stored profile reads what the original wrote.
func TestAnyRangeReadsBackWheneverTheLossHasFullRank(t *testing.T) {
	const chunk, stripes = 1 << 20, 3
	source := rand.NewChaCha8([32]byte{7})
	random, content := rand.New(source), make([]byte, 6<<20)
	_, _ = source.Read(content)
	chunks := make([][]byte, 15)
	for i := range chunks {
		chunks[i] = make([]byte, chunk)
	}
	pastTolerance := 0
	for _, p := range sampleProfiles(t, BlockSize, chunk) {
		file, c := content[random.IntN(1000):][:stripes*p.StripeBytes()], p.Code()
		segmentImage{p, p.Geometry(chunk), chunks}.write(file)
		loaded, err := UnmarshalProfile(stored(t, p))
		if err != nil {
			t.Fatal(err)
		}
		image := segmentImage{loaded, loaded.Geometry(chunk), chunks}
		for range 25 {
			disks := random.Perm(c.Disks())[:random.IntN(c.Tolerance()+2)]
			var lost []int
			for slot := range c.Columns() {
				if slices.Contains(disks, c.Host(slot)) {
					lost = append(lost, slot)
				}
			}
			from := random.IntN(len(file))
			to := from + 1 + random.IntN(len(file)-from)>>random.IntN(6)
			got, fullRank, err := image.read(from, to, lost)
			switch {
			case errors.Is(err, codes.ErrUnrecoverable) && !fullRank && len(disks) > c.Tolerance():
			case err != nil || !bytes.Equal(got, file[from:to]):
				t.Fatalf("%s %s without %v: bytes %d to %d are wrong (%v)", c.Name(), p.Layout(), lost, from, to, err)
			case fullRank && len(disks) > c.Tolerance():
				pastTolerance++
			}
		}
	}
	if pastTolerance == 0 {
		t.Error("no loss past the tolerance had full rank")
	}
}
