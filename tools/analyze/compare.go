package analyze

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/placement"
)

const (
	// Past this width a stripe saves little space, and every repair reads more.
	usefulDisksMax = 16
	// Taller codes need stripes of many megabytes even with the smallest cells.
	usefulRowsMax = 81
)

// Option is a code that fits an array, with its default layout.
type Option struct {
	Summary
	Layout string `json:"layout"`
	Times
}

// Comparison sets the codes that fit an array side by side.
type Comparison struct {
	Disks       int      `json:"disks"`
	Options     []Option `json:"codes"`
	Recommended string   `json:"recommended"`
	Reason      string   `json:"reason"`
	Disk        *Disk    `json:"disk,omitempty"` // nil if its kind is not known
}

// Compare lists the widest useful member of each kind of code that fits the
// disks, and recommends one. A code narrower than the array still uses every disk.
func Compare(disks int) (Comparison, error) { return compare(disks, nil) }

// CompareOn is Compare, with the layouts and the times of a kind of disk.
func CompareOn(disks int, m placement.Media) (Comparison, error) { return compare(disks, &m) }

func compare(disks int, m *placement.Media) (Comparison, error) {
	if disks < 1 || disks > codes.MaxDisks {
		return Comparison{}, fmt.Errorf("an array has 1 to %d disks, not %d", codes.MaxDisks, disks)
	}
	result := Comparison{Disks: disks, Options: optionsOf(candidates(disks), m)}
	if len(result.Options) == 0 || result.Options[0].Code != plainCode(disks) {
		return Comparison{}, fmt.Errorf("%s does not fit chunks of %d bytes", plainCode(disks), m.ChunkSize)
	}
	if m != nil {
		result.Disk = diskOf(*m)
	}
	plain := result.Options[0]
	chosen := recommend(plain, result.Options)
	result.Recommended, result.Reason = chosen.Code, result.reasonFor(chosen, plain)
	slices.SortStableFunc(result.Options, func(a, b Option) int {
		return cmp.Or(a.Survives-b.Survives, cmp.Compare(a.Overhead, b.Overhead), cmp.Compare(a.RebuildReads, b.RebuildReads))
	})
	return result, nil
}

// Recommend names the code that CompareOn would. It is quicker, since it prices only
// the codes that could win.
func Recommend(disks int, m placement.Media) string {
	all := candidates(disks)
	plain := Summarize(all[0])
	rivals := slices.DeleteFunc(all[1:], func(c *codes.Code) bool {
		return !shapeOf(c).mayReplace(plain) || !Summarize(c).readsLittle(plain)
	})
	if len(rivals) == 0 {
		return plain.Code
	}
	options := optionsOf(append(all[:1], rivals...), &m)
	if len(options) == 0 {
		return plain.Code
	}
	return recommend(options[0], options).Code
}

// candidates starts with the plain code.
func candidates(disks int) (all []*codes.Code) {
	for _, k := range append([]kind{fixed(plainCode(disks)), fixed(placement.DefaultCode(disks))}, comparedKinds...) {
		c := k.widest(min(disks, usefulDisksMax))
		if c != nil && !slices.ContainsFunc(all, func(other *codes.Code) bool { return other.Name() == c.Name() }) {
			all = append(all, c)
		}
	}
	return all
}

// optionsOf leaves out the codes that are too tall for the media's chunks.
func optionsOf(all []*codes.Code, m *placement.Media) (options []Option) {
	for _, c := range all {
		if m == nil {
			options = append(options, Option{Summary: Summarize(c), Layout: placement.Layouts(c)[0]})
		} else if p, err := m.NewProfile(c.Name(), "", 0); err == nil {
			options = append(options, Option{Summarize(c), p.Layout(), timesOf(p, *m)})
		}
	}
	return options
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
