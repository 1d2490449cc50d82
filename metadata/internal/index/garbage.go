package index

import (
	"maps"
	"slices"
)

const (
	// garbageSlack is the garbage that any set may hold, beyond as much as is live.
	garbageSlack = 4 << 20
	// A generation may grow to this, or to a sixteenth of a larger set. Few are then
	// open at once, and a mount verifies little.
	generationBytes = 256 << 20
	// Each save leaves two files. A generation may have so many, and one for each
	// bytesPerFile, before its pages move to where they need fewer.
	fileSlack    = 64
	bytesPerFile = 4 << 20
)

func (g *generation) scattered() bool { return int64(len(g.files)) > fileSlack+g.bytes/bytesPerFile }

// finished reports whether the head should take no more pages. Its garbage can go only after that.
func (p *Pages) finished(g *generation) bool {
	return g.bytes > min(p.live/2+garbageSlack, max(generationBytes, p.live/16)) || g.scattered() || g.suspect.Load()
}

// Suspect has the pages moved that lie beside a bad one.
func (p *Pages) Suspect(place uint64) {
	if g := p.find(place); g != nil {
		g.suspect.Store(true)
	}
}

// Condemn picks the generations whose live pages should be stored anew and
// released. It returns a test of places, or nil if there are none.
func (p *Pages) Condemn() (condemned func(place uint64) bool) {
	p.writing.Lock()
	defer p.writing.Unlock()
	if p.failure != nil || p.head != nil && p.head.suspect.Load() && p.endHead() != nil {
		return nil
	}
	var bytes int64 // of the generations that are not on their way out already
	var candidates []*generation
	for _, g := range p.generations {
		if g.live > 0 && !g.swept {
			if bytes += g.bytes; g != p.head {
				candidates = append(candidates, g)
			}
		}
	}
	wasteful, victims := bytes > 2*p.live+garbageSlack, map[uint32]bool{}
	for _, g := range candidates {
		if g.suspect.Load() || g.scattered() || wasteful && 2*g.live < g.bytes {
			victims[g.number], g.swept = true, true
		}
	}
	if len(victims) == 0 {
		return nil
	}
	return func(place uint64) bool { return victims[generationOf(place)] }
}

// Prune deletes the generations that hold only garbage. It reports whether one
// had to stay, for the sake of the last save.
func (p *Pages) Prune() (kept bool) {
	p.writing.Lock()
	defer p.writing.Unlock()
	return p.prune()
}

func (p *Pages) prune() (kept bool) {
	if p.failure != nil {
		return false
	}
	for _, g := range slices.Collect(maps.Values(p.generations)) {
		switch {
		case g.live > 0 || g == p.head:
		case g.listed:
			kept = true
		default:
			p.delete(g)
		}
	}
	return kept
}
