package placement

import (
	"errors"
	"fmt"
	"strings"

	"github.com/ecfs/ecfs/codes"
)

// A layout is an order of the data cells and a turn of the columns.
type layout struct {
	id    byte // as stored
	name  string
	alias string
	suits func(*codes.Code) error
	order func(*codes.Code) []int
	shift func(*codes.Code) int
}

var layouts = []*layout{
	{1, "standard", "horizontal", suitsAny, horizontal, noShift},
	{2, "rotated", "", suitsTurning, horizontal, shiftBack},
	{3, "vertical", "", suitsTall, vertical, noShift},
	{4, "frm", "ec-frm", suitsFRM, horizontal, shiftPastData},
	{5, "edp", "", suitsXOR, encodingAware, noShift},
	{6, "tuned", "", suitsTuning, tuned, noShift},
	runsLayout,
}

// runsLayout turns the columns from band to band, and lays each band out in lanes.
var runsLayout = &layout{7, "runs", "", suitsAny, chainsOrRows, shiftBands}

// Layouts names the layouts that suit a code. Its default on disks that do not spin
// comes first.
func Layouts(c *codes.Code) []string {
	best := defaultLayout(c)
	names := []string{best}
	for _, l := range layouts {
		if l.name != best && l.suits(c) == nil {
			names = append(names, l.name)
		}
	}
	return names
}

func defaultLayout(c *codes.Code) string {
	switch {
	case c.Family() == "ufp": // risk pins its columns
		return "standard"
	case suitsTuning(c) == nil:
		return "tuned"
	case suitsXOR(c) == nil:
		return "edp"
	case suitsFRM(c) == nil:
		return "frm"
	}
	return "standard"
}

func findLayout(typed string, c *codes.Code) (*layout, error) {
	name := strings.ToLower(strings.TrimSpace(typed))
	problem := fmt.Errorf("unknown layout %q", typed)
	for _, l := range layouts {
		if name != l.name && name != l.alias {
			continue
		}
		err := l.suits(c)
		if err == nil {
			return l, nil
		}
		problem = fmt.Errorf("the %s layout %w", l.name, err)
	}
	return nil, fmt.Errorf("%w; %s takes %s", problem, c.Name(), strings.Join(Layouts(c), ", "))
}

func suitsAny(*codes.Code) error { return nil }

func suitsTall(c *codes.Code) error {
	if c.Rows() == 1 {
		return errors.New("needs a code with several cells on each disk")
	}
	return nil
}

func suitsXOR(c *codes.Code) error {
	if c.Chains() == nil {
		return errors.New("needs an XOR code, such as xcode:7")
	}
	return nil
}

func suitsTuning(c *codes.Code) error {
	if c.Chains() != nil && c.Cells() > tunedCellsMax {
		return fmt.Errorf("searches stripes of at most %d cells, not %d", tunedCellsMax, c.Cells())
	}
	return suitsXOR(c)
}

func suitsTurning(c *codes.Code) error {
	if c.Adapted() != nil {
		return errors.New("mixes data and parity in a chunk, so the parity could not be replaced")
	}
	return nil
}

func suitsFRM(c *codes.Code) error {
	data := c.DataCells()
	for cell := range data {
		if !c.IsData(cell) || data%c.Rows() != 0 {
			return errors.New("needs a code that keeps data and parity in separate columns")
		}
	}
	return suitsTurning(c)
}

func noShift(*codes.Code) int { return 0 }

// shiftBack turns against the direction of filling. Turning with it would put
// the end of one stripe and the start of the next on the same disks.
func shiftBack(c *codes.Code) int { return c.Columns() - 1 }

// shiftPastData starts each stripe on the disk after the last one's data.
func shiftPastData(c *codes.Code) int { return c.DataCells() / c.Rows() % c.Columns() }

// shiftBands turns as EC-FRM does, which also gives each disk its share of the columns
// that are dear to repair. Some codes need each column to stay on its disk, and some
// have all columns alike.
func shiftBands(c *codes.Code) int {
	if suitsTurning(c) != nil || c.Family() == "ufp" || suitsXOR(c) == nil && suitsFRM(c) != nil {
		return 0
	}
	return shiftPastData(c)
}

// chainsOrRows keeps the order that makes an XOR code's degraded reads cheap.
func chainsOrRows(c *codes.Code) []int {
	switch {
	case suitsTuning(c) == nil:
		return tuned(c)
	case suitsXOR(c) == nil:
		return encodingAware(c)
	}
	return horizontal(c)
}

func horizontal(c *codes.Code) []int {
	order := make([]int, 0, c.DataCells())
	for row := range c.Rows() {
		for cell := row; cell < c.Cells(); cell += c.Rows() {
			if c.IsData(cell) {
				order = append(order, cell)
			}
		}
	}
	return order
}

func vertical(c *codes.Code) []int {
	order := make([]int, 0, c.DataCells())
	for cell := range c.Cells() {
		if c.IsData(cell) {
			order = append(order, cell)
		}
	}
	return order
}
