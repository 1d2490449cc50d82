// Package byterange works with sorted lists of byte ranges.
package byterange

import "sort"

// A Range is a run of bytes, from From up to To.
type Range struct{ From, To int64 }

// Like is Range, or another package's type with the same fields.
type Like interface{ ~struct{ From, To int64 } }

// Merge sorts ranges in place, and merges those that touch or overlap.
func Merge[R Like](ranges []R) []R {
	sort.Slice(ranges, func(i, j int) bool { return Range(ranges[i]).From < Range(ranges[j]).From })
	out := ranges[:0]
	for _, r := range ranges {
		out = Append(out, r)
	}
	return out
}

// Append adds r, merging it with the last of ranges if they touch. r must not start
// before that one.
func Append[R Like](ranges []R, r R) []R {
	if n := len(ranges); n > 0 {
		if last := Range(ranges[n-1]); last.To >= Range(r).From {
			ranges[n-1] = R{last.From, max(last.To, Range(r).To)}
			return ranges
		}
	}
	return append(ranges, r)
}

// Overlaps reports whether r meets any of ranges, which must be merged.
func Overlaps[R Like](ranges []R, r R) bool {
	i := sort.Search(len(ranges), func(i int) bool { return Range(ranges[i]).To > Range(r).From })
	return i < len(ranges) && Range(ranges[i]).From < Range(r).To
}

// Without lists the parts of r outside holes, which must be merged and lie inside r.
func Without(r Range, holes []Range) (rest []Range) {
	for _, hole := range append(holes[:len(holes):len(holes)], Range{r.To, r.To}) {
		if hole.From > r.From {
			rest = append(rest, Range{r.From, hole.From})
		}
		r.From = hole.To
	}
	return rest
}
