package analyze

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/placement"
)

const (
	// Past this width a stripe saves little space, and every repair reads more.
	usefulDisksMax = 16
	// Taller codes need stripes of many megabytes even with the smallest cells.
	usefulRowsMax = 81
	// From this many disks on, a third parity takes no more than a quarter of the space.
	thirdParityDisks = 12
)

// Option is a code that fits an array, with its default layout.
type Option struct {
	Summary
	Layout string `json:"layout"`
}

// Comparison sets the codes that fit an array side by side.
type Comparison struct {
	Disks       int      `json:"disks"`
	Options     []Option `json:"codes"`
	Recommended string   `json:"recommended"`
	Reason      string   `json:"reason"`
}

// Compare lists the widest useful member of each kind of code that fits the
// disks, and recommends one. A code narrower than the array still uses every disk.
func Compare(disks int) (Comparison, error) {
	if disks < 1 || disks > codes.MaxDisks {
		return Comparison{}, fmt.Errorf("an array has 1 to %d disks, not %d", codes.MaxDisks, disks)
	}
	result := Comparison{Disks: disks, Recommended: placement.DefaultCode(disks)}
	width := min(disks, usefulDisksMax)
	if disks >= thirdParityDisks {
		result.Recommended = fmt.Sprintf("rs:%d+3", width-3)
	}
	kinds := append([]kind{fixed(result.Recommended), fixed(placement.DefaultCode(disks))}, comparedKinds...)
	for _, k := range kinds {
		c := k.widest(width)
		if c != nil && !slices.ContainsFunc(result.Options, func(o Option) bool { return o.Code == c.Name() }) {
			result.Options = append(result.Options, Option{Summarize(c), placement.Layouts(c)[0]})
		}
	}
	chosen := result.Options[0]
	slices.SortStableFunc(result.Options, func(a, b Option) int {
		return cmp.Or(a.Survives-b.Survives, cmp.Compare(a.Overhead, b.Overhead), cmp.Compare(a.RebuildReads, b.RebuildReads))
	})
	result.Reason = result.reasonFor(chosen)
	return result, nil
}

// A kind names its member of a size, which may not exist.
type kind func(size int) string

func fixed(name string) kind { return func(int) string { return name } }

func sized(format string) kind { return func(size int) string { return fmt.Sprintf(format, size) } }

// withParity leaves out the members with less data than parity.
func withParity(family string, parity int) kind {
	return func(data int) string {
		if data < parity {
			return ""
		}
		return fmt.Sprintf("%s:%d+%d", family, data, parity)
	}
}

var comparedKinds = []kind{
	fixed("mirror:2"), fixed("mirror:3"),
	withParity("rs", 1), withParity("rs", 2), withParity("rs", 3), withParity("rs", 4),
	withParity("clay", 2), withParity("clay", 3), withParity("fusion", 3),
	func(data int) string { return fmt.Sprintf("lrc:%d+2+2", max(data&^1, 4)) },
	func(data int) string { return fmt.Sprintf("ufp:%d,%d+2", data/3, data-data/3) },
	func(n int) string { return fmt.Sprintf("carousel:%d,%d,%d,%[1]d", n+5, n+2, n+4) },
	sized("rdp:%d"), sized("evenodd:%d"), sized("star:%d"), sized("xcode:%d"),
	sized("hdp:%d"), sized("bpcode:%d"), sized("v2code:%d"), sized("tcode:%d"),
}

func (k kind) widest(disks int) *codes.Code {
	for size := disks + 1; size > 0; size-- {
		if c, err := codes.Parse(k(size)); err == nil && c.Disks() <= disks && c.Rows() <= usefulRowsMax {
			return c
		}
	}
	return nil
}

func (c Comparison) reasonFor(chosen Option) string {
	if chosen.Survives == 0 {
		return "One disk holds one copy: damage is detected, but cannot be repaired. Add a second disk."
	}
	sentences := []string{fmt.Sprintf("It survives %s and leaves %.0f%% usable, the most that a stripe of %d disks can.",
		losses(chosen.Survives), 100/chosen.Overhead, chosen.Disks)}
	if chosen.Disks > 2 {
		sentences = append(sentences, "It has one cell on each disk, so stripes are small and a rebuild reads long runs.")
	}
	switch {
	case c.Disks >= thirdParityDisks:
		sentences = append(sentences, fmt.Sprintf("With this many disks a third parity is cheap; without --code, ecfs uses %s.", placement.DefaultCode(c.Disks)))
	case chosen.Survives == 1:
		sentences = append(sentences, "From four disks on, two losses can be survived in half the space.")
	}
	faster := chosen
	for _, o := range c.Options {
		if o.Survives >= chosen.Survives && o.Overhead <= chosen.Overhead*1.1 && o.RebuildReads < faster.RebuildReads {
			faster = o
		}
	}
	if faster != chosen {
		sentences = append(sentences, fmt.Sprintf("If rebuild time matters most, %s reads %.0f%% less and leaves %.0f%% usable.",
			faster.Code, 100-100*faster.RebuildReads/chosen.RebuildReads, 100/faster.Overhead))
	}
	return strings.Join(sentences, " ")
}
