package analyze

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/placement"
)

const (
	// A picture shows one turn of the columns, if that is no taller than this.
	plainRowsMax = 12
	// A picture of a read shows the stripes that it touches.
	readStripesMax = 64
	readStartMax   = 1 << 40
)

// Range is a run of data cells, numbered from zero in the order that bytes fill them.
type Range struct {
	Start  int `json:"start"`
	Length int `json:"length"`
}

// ParseRange reads START+LENGTH.
func ParseRange(typed string) (Range, error) {
	startText, lengthText, _ := strings.Cut(typed, "+")
	start, startErr := strconv.Atoi(strings.TrimSpace(startText))
	length, lengthErr := strconv.Atoi(strings.TrimSpace(lengthText))
	if startErr != nil || lengthErr != nil || start < 0 || length < 1 || max(start, length) > readStartMax {
		return Range{}, fmt.Errorf("cannot read the range %q; write it like 3+9, for nine cells from cell 3", typed)
	}
	return Range{start, length}, nil
}

// Scenario is what a picture marks. Lost disks without a read mean their rebuild.
type Scenario struct {
	Lost []int `json:"lost,omitempty"`
	Read Range `json:"read,omitzero"`
}

// Role says what a scenario does with a cell.
type Role string

// The roles of a cell.
const (
	Idle    Role = ""
	Asked   Role = "asked"   // wanted, and read
	Helper  Role = "helper"  // read only to decode others
	Decoded Role = "decoded" // wanted, and on a lost disk
	Lost    Role = "lost"    // on a lost disk, and not wanted
)

// Box is one cell of a picture. Data is labelled with its logical number.
type Box struct {
	Label  string `json:"label"`
	Parity bool   `json:"parity,omitempty"`
	Role   Role   `json:"role,omitempty"`
}

// Stripe is a grid of boxes, by row and then by disk.
type Stripe struct {
	Number int     `json:"number"`
	Rows   [][]Box `json:"rows"`
}

// Picture shows where the cells of some stripes lie, and which a scenario reads.
type Picture struct {
	Title string `json:"title"`
	Scenario
	Stripes []Stripe `json:"stripes"`
}

// Draw lays out a profile's stripes and marks a scenario on them.
func Draw(p *placement.Profile, scenario Scenario) (Picture, error) {
	s, c := stripesOf(p), p.Code()
	scenario.Lost = slices.Compact(slices.Sorted(slices.Values(scenario.Lost)))
	for _, disk := range scenario.Lost {
		if disk < 0 || disk >= c.Disks() {
			return Picture{}, fmt.Errorf("%s has disks 0 to %d, and no disk %d", c.Name(), c.Disks()-1, disk)
		}
	}
	first, last := 0, max(1, min(s.geometry.Period(), plainRowsMax/c.Rows()))-1
	if scenario.Read.Length > 0 {
		if first, last = s.span(scenario.Read); last-first >= readStripesMax {
			return Picture{}, fmt.Errorf("that read touches %d stripes, and at most %d can be drawn", last-first+1, readStripesMax)
		}
	}
	picture := Picture{Title: c.Name() + ", " + p.Layout() + " layout", Scenario: scenario}
	for number := first; number <= last; number++ {
		stripe, err := s.draw(number, scenario)
		if err != nil {
			return Picture{}, fmt.Errorf("%s without %s, stripe %d: %w", c.Name(), diskList(scenario.Lost), number, err)
		}
		picture.Stripes = append(picture.Stripes, stripe)
	}
	return picture, nil
}

func (s stripes) draw(number int, scenario Scenario) (Stripe, error) {
	request := codes.Request{Want: s.wanted(number, scenario.Read), Lost: s.lost(number, scenario.Lost)}
	if scenario.Read.Length == 0 {
		request.Want = request.Lost
	}
	plan, err := s.code.Plan(request)
	if err != nil {
		return Stripe{}, err
	}
	boxes := s.labelled(number)
	for _, cell := range plan.Read {
		if boxes[cell].Role = Helper; request.Want.Has(cell) {
			boxes[cell].Role = Asked
		}
	}
	for cell := range request.Lost.All() {
		if boxes[cell].Role = Lost; request.Want.Has(cell) {
			boxes[cell].Role = Decoded
		}
	}
	stripe := Stripe{number, make([][]Box, s.code.Rows())}
	for row := range stripe.Rows {
		for disk := range s.code.Columns() {
			stripe.Rows[row] = append(stripe.Rows[row], boxes[s.geometry.Column(number, disk)*s.code.Rows()+row])
		}
	}
	return stripe, nil
}

// labelled names the parity of a chain R, of a local group L, and any other P.
func (s stripes) labelled(stripe int) []Box {
	boxes := make([]Box, s.code.Cells())
	for i, cell := range s.order {
		boxes[cell].Label = strconv.Itoa(stripe*len(s.order) + i)
	}
	for i, chain := range s.code.Chains() {
		boxes[chain[0]] = Box{Label: "R" + strconv.Itoa(i+1), Parity: true}
	}
	for i, group := range s.code.Groups() {
		boxes[group[len(group)-1]] = Box{Label: "L" + strconv.Itoa(i+1), Parity: true}
	}
	others := 0
	for cell := range boxes {
		if boxes[cell].Label != "" {
			continue
		}
		boxes[cell] = Box{Label: "P", Parity: true}
		if others++; s.code.Rows() == 1 {
			boxes[cell].Label += strconv.Itoa(others)
		}
	}
	return boxes
}

// Count returns how many cells have a role.
func (p Picture) Count(role Role) (n int) {
	for _, stripe := range p.Stripes {
		for _, box := range slices.Concat(stripe.Rows...) {
			if box.Role == role {
				n++
			}
		}
	}
	return n
}

// Caption says what the scenario costs; "" if there is none.
func (p Picture) Caption() string {
	asked, helpers, decoded := p.Count(Asked), p.Count(Helper), p.Count(Decoded)
	cells := fmt.Sprintf("cells %d to %d", p.Read.Start, p.Read.Start+p.Read.Length-1)
	if p.Read.Length == 1 {
		cells = fmt.Sprintf("cell %d", p.Read.Start)
	}
	switch {
	case p.Read.Length > 0 && len(p.Lost) > 0:
		return fmt.Sprintf("Reading %s without %s: %d read, %d decoded, %d extra.", cells, diskList(p.Lost), asked, decoded, helpers)
	case p.Read.Length > 0:
		return fmt.Sprintf("Reading %s, with no disk lost.", cells)
	case len(p.Lost) > 0:
		return fmt.Sprintf("Rebuilding %s: %d read, %d decoded.", diskList(p.Lost), helpers, decoded)
	}
	return ""
}

func diskList(disks []int) string {
	if len(disks) == 1 {
		return "disk " + strconv.Itoa(disks[0])
	}
	return "disks " + strings.ReplaceAll(strings.Trim(fmt.Sprint(disks), "[]"), " ", ", ")
}

func (p Picture) disks() int { return len(p.Stripes[0].Rows[0]) }

func (p Picture) longestLabel() (n int) {
	for _, stripe := range p.Stripes {
		for _, box := range slices.Concat(stripe.Rows...) {
			n = max(n, len(box.Label))
		}
	}
	return n
}

// A look is how the text and the SVG show one kind of box.
type look struct {
	meaning       string
	before, after string // marks that need no colour
	ansi          string
	fill, ink     string
}

var (
	dataLook   = look{"data", " ", " ", "", "#eef2f7", "#1f2937"}
	parityLook = look{"parity", " ", " ", "35", "#e4d9f5", "#4c1d95"}
	roleLooks  = map[Role]look{
		Asked:   {"asked for", "[", "]", "30;42", "#15803d", "#ffffff"},
		Helper:  {"read to decode", "(", ")", "30;43", "#fbbf24", "#1f2937"},
		Decoded: {"decoded", "<", ">", "97;41", "#dc2626", "#ffffff"},
		Lost:    {"lost", "-", "-", "2;31", "#fee2e2", "#b91c1c"},
	}
)

func (b Box) look() look {
	switch {
	case b.Role != Idle:
		return roleLooks[b.Role]
	case b.Parity:
		return parityLook
	}
	return dataLook
}

// legend returns the looks of the roles that occur.
func (p Picture) legend() (looks []look) {
	for _, role := range []Role{Asked, Helper, Decoded, Lost} {
		if p.Count(role) > 0 {
			looks = append(looks, roleLooks[role])
		}
	}
	return looks
}
