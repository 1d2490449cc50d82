package placement

import (
	"strings"

	"github.com/ecfs/ecfs/codes"
)

// Media is what a profile's defaults follow: the array's chunks and its kind of disk.
type Media struct {
	ChunkSize  int64
	Rotational bool
}

// Under every layout but runs, a stream seeks over the parity of each band, so a tall
// band is quicker to read. But a writer keeps a band's stripes in memory until it is full.
const (
	plainBandBytes  = 128 << 20 // over all disks, at most
	leastBandHeight = 16 << 20  // on each disk, however many there are
)

// NewProfile builds a profile for these disks. An empty layout and a cell of zero
// mean the defaults. Whatever takes a search is searched for here, once.
func (m Media) NewProfile(code, layout string, cell int) (*Profile, error) {
	c, err := codes.Parse(code)
	if err != nil {
		return nil, err
	}
	if strings.TrimSpace(layout) == "" {
		layout = m.DefaultLayout(c)
	}
	l, err := findLayout(layout, c)
	if err != nil {
		return nil, err
	}
	p := &Profile{code: c, layout: l, cell: cell, shift: l.shift(c)}
	if l == runsLayout {
		p.lanes = searchLanes(c, m.ChunkSize)
	}
	if cell == 0 {
		p.cell = p.defaultCell(m.ChunkSize)
	}
	if err := p.checkCell(); err != nil {
		return nil, err
	}
	if err := p.checkFits(m.ChunkSize); err != nil {
		return nil, err
	}
	if p.order = l.order(c); l == runsLayout && c.Chains() == nil {
		p.order = laneByLane(c, p.lanes)
	}
	if p.band = m.bandFor(p); p.band >= p.Geometry(m.ChunkSize).stripes && l == runsLayout {
		p.shift = 0 // A single band never turns.
	}
	return p.withAdapted(), nil
}

// DefaultLayout names the layout that a code gets on these disks: runs where that
// makes its repairs quicker.
func (m Media) DefaultLayout(c *codes.Code) string {
	if !m.Rotational || m.ChunkSize < leastRunChunk || c.Family() == "ufp" {
		// The columns of UFP-LRC never turn, so its repairs leave whole disks unread already.
		return defaultLayout(c)
	}
	if c.Groups() != nil || splitsData(c, searchLanes(c, m.ChunkSize)) {
		return runsLayout.name
	}
	return defaultLayout(c)
}

// bandFor returns the stripes in a band of p, or zero if a chunk need not be divided.
func (m Media) bandFor(p *Profile) int {
	g := p.Geometry(m.ChunkSize)
	if p.layout == runsLayout {
		bands, _ := runBands(p.code, m.ChunkSize)
		return ceilDiv(g.stripes, bands)
	}
	bands := min(ceilDiv(int(m.ChunkSize)*p.code.Disks(), plainBandBytes), int(m.ChunkSize/leastBandHeight))
	if m.Rotational && bands > 1 && g.Mixed() {
		return ceilDiv(g.stripes, bands)
	}
	return 0
}

func ceilDiv(a, b int) int { return (a + b - 1) / b }
