package codes

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// A family builds codes from the numbers in their names. Each registers itself
// from its own file.
type family struct {
	name    string
	aliases []string
	example string // the numbers of a typical member
	// shape is the punctuation between the numbers; a leading * stands for any
	// number of commas.
	shape string
	// canonical, if set, puts numbers whose order means nothing in one order.
	canonical func(numbers []int)
	// check refuses numbers that build cannot use. It is cheap.
	check func(numbers []int) error
	build func(numbers []int) *Code
	// restore replaces build for a family that stores coefficients.
	restore func(numbers []int, coefficients []byte) (*Code, error)
}

var families = map[string]*family{}

func register(f *family) { families[f.name] = f }

const (
	nameBytesMax = 512
	numberMax    = 1 << 20 // far past every limit, and far from overflow
)

// Parse builds the code with the given name, such as "rs:4+2" or "xcode:7".
// Letter case and spaces do not matter.
func Parse(name string) (*Code, error) {
	f, numbers, err := parseName(name)
	if err != nil {
		return nil, err
	}
	if err := f.check(numbers); err != nil {
		return nil, fmt.Errorf("code %s: %w; %s", f.format(numbers), err, f.suggest(numbers))
	}
	return f.label(f.build(numbers), numbers), nil
}

func parseName(name string) (*family, []int, error) {
	if len(name) > nameBytesMax {
		return nil, nil, fmt.Errorf("a code's name has at most %d bytes, not %d", nameBytesMax, len(name))
	}
	text := strings.ToLower(strings.TrimSpace(name))
	if text == "" {
		return nil, nil, errors.New("no code is named; try rs:4+2")
	}
	f, rest := splitFamily(text)
	if f == nil {
		return nil, nil, fmt.Errorf("unknown code %q; the codes are like %s", name, examples())
	}
	numbers, shape, ok := splitNumbers(rest)
	if !ok || shape != f.punctuation(len(numbers)) {
		return nil, nil, fmt.Errorf("cannot read the code %q; write it like %s:%s", name, f.name, f.example)
	}
	if f.canonical != nil {
		f.canonical(numbers)
	}
	return f, numbers, nil
}

// splitFamily takes the longest family name off the front of text. Bare
// numbers mean Reed-Solomon.
func splitFamily(text string) (found *family, rest string) {
	if text[0] >= '0' && text[0] <= '9' {
		return families["rs"], text
	}
	for _, f := range families {
		for _, name := range append([]string{f.name}, f.aliases...) {
			after, ok := strings.CutPrefix(text, name)
			if ok && strings.IndexFunc(after, unicode.IsLetter) != 0 && (found == nil || len(after) < len(rest)) {
				found, rest = f, after
			}
		}
	}
	return found, strings.TrimPrefix(strings.TrimSpace(rest), ":")
}

func splitNumbers(text string) (numbers []int, shape string, ok bool) {
	for {
		end := strings.IndexAny(text, "+,")
		if end < 0 {
			end = len(text)
		}
		n, err := strconv.ParseUint(strings.TrimSpace(text[:end]), 10, 64)
		if err != nil || n > numberMax {
			return nil, "", false
		}
		numbers = append(numbers, int(n))
		if end == len(text) {
			return numbers, shape, true
		}
		shape, text = shape+text[end:end+1], text[end+1:]
	}
}

func (f *family) punctuation(numbers int) string {
	tail, open := strings.CutPrefix(f.shape, "*")
	if !open {
		return f.shape
	}
	return strings.Repeat(",", max(0, numbers-1-len(tail))) + tail
}

func (f *family) format(numbers []int) string {
	marks := ":" + f.punctuation(len(numbers))
	name := []byte(f.name)
	for i, n := range numbers {
		name = strconv.AppendInt(append(name, marks[i]), int64(n), 10)
	}
	return string(name)
}

// label gives a new code its name.
func (f *family) label(c *Code, numbers []int) *Code {
	for _, form := range []*Code{c, c.adapted} {
		if form != nil {
			form.family, form.name = f.name, f.format(numbers)
		}
	}
	return c
}

func examples() string {
	var names []string
	for _, name := range slices.Sorted(maps.Keys(families)) {
		names = append(names, name+":"+families[name].example)
	}
	return strings.Join(names, " ")
}

// suggest names the nearest sizes that work, changing one number at a time.
func (f *family) suggest(numbers []int) string {
	const suggestionsMax = 4
	var names []string
	for i := 0; i < len(numbers) && len(names) < suggestionsMax; i++ {
		for _, direction := range []int{-1, 1} {
			near := slices.Clone(numbers)
			for near[i] = min(near[i], MaxDisks+1) + direction; near[i] > 0 && near[i] <= MaxDisks; near[i] += direction {
				if f.check(near) == nil {
					names = append(names, f.format(near))
					break
				}
			}
		}
	}
	if len(names) == 0 {
		return "one that works is " + f.name + ":" + f.example
	}
	return "the nearest that work: " + strings.Join(names, " ")
}

// checkGrid refuses a stripe that is past the limits.
func checkGrid(rows, columns int) error {
	switch {
	case columns > MaxDisks:
		return fmt.Errorf("it needs %d disks, and the limit is %d", columns, MaxDisks)
	case rows > MaxRows:
		return fmt.Errorf("it needs more than %d cells on each disk", MaxRows)
	case rows*columns > MaxCells:
		return fmt.Errorf("its stripe has %d cells, and the limit is %d", rows*columns, MaxCells)
	}
	return nil
}
