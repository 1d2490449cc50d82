package fusefs

// A span is the bytes of a file from start up to end.
type span struct{ start, end int64 }

func (s span) empty() bool { return s.start >= s.end }

func (s span) intersect(o span) span { return span{max(s.start, o.start), min(s.end, o.end)} }

func (s span) overlaps(o span) bool { return !s.intersect(o).empty() }

// cover returns the least span that holds both.
func (s span) cover(o span) span {
	switch {
	case s.empty():
		return o
	case o.empty():
		return s
	}
	return span{min(s.start, o.start), max(s.end, o.end)}
}

// without returns what is left of the spans when gap is cut out of them.
func without(spans []span, gap span) (left []span) {
	for _, s := range spans {
		for _, part := range [...]span{{s.start, min(s.end, gap.start)}, {max(s.start, gap.end), s.end}} {
			if !part.empty() {
				left = append(left, part)
			}
		}
	}
	return left
}

// widen moves both ends outwards to multiples of unit.
func (s span) widen(unit int64) span { return span{roundDown(s.start, unit), roundUp(s.end, unit)} }

func roundDown(n, unit int64) int64 { return n - n%unit }

func roundUp(n, unit int64) int64 { return roundDown(n+unit-1, unit) }
