package analyze

import (
	"fmt"
	"html"
	"strconv"
	"strings"
)

// Sizes in pixels.
const (
	svgMargin    = 20
	svgLine      = 24
	svgBoxHeight = 26
	svgGap       = 3
	svgStripeGap = 6
	svgCharacter = 8 // at least the width of one, at the font's size
	svgSwatch    = 14
	svgFaintInk  = "#6b7280"
)

// canvas collects shapes, and grows to hold them.
type canvas struct {
	shapes strings.Builder
	right  int
}

func (c *canvas) box(x, y, width, height int, fill string) {
	fmt.Fprintf(&c.shapes, `<rect x="%d" y="%d" width="%d" height="%d" rx="4" fill="%s"/>`+"\n", x, y, width, height, fill)
	c.right = max(c.right, x+width)
}

// label centres text on x, in a line that starts at y.
func (c *canvas) label(x, y int, ink, text string) {
	c.text(x, y, ink, ` text-anchor="middle"`, text)
}

// words starts text at x, and returns where it ends at most.
func (c *canvas) words(x, y int, ink, attributes, text string) (end int) {
	c.text(x, y, ink, attributes, text)
	end = x + svgCharacter*len(text)
	c.right = max(c.right, end)
	return end
}

func (c *canvas) text(x, y int, ink, attributes, text string) {
	const baseline = 18
	fmt.Fprintf(&c.shapes, `<text x="%d" y="%d" fill="%s"%s>%s</text>`+"\n", x, y+baseline, ink, attributes, html.EscapeString(text))
}

// SVG draws the picture as a complete SVG document.
func (p Picture) SVG() string {
	var c canvas
	y := svgMargin / 2
	c.words(svgMargin, y, dataLook.ink, ` font-weight="bold"`, p.Title)
	y = p.drawGrid(&c, y+svgLine+svgStripeGap) + svgStripeGap

	x := svgMargin
	for _, l := range append([]look{dataLook, parityLook}, p.legend()...) {
		c.box(x, y+(svgBoxHeight-svgSwatch)/2, svgSwatch, svgSwatch, l.fill)
		x = c.words(x+svgSwatch+2*svgGap, y, dataLook.ink, "", l.meaning) + svgCharacter
	}
	if caption := p.Caption(); caption != "" {
		y += svgLine
		c.words(svgMargin, y, dataLook.ink, "", caption)
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="13">
<title>%[3]s</title>
<rect width="%[1]d" height="%[2]d" fill="#ffffff"/>
%[4]s</svg>
`, c.right+svgMargin, y+svgLine+svgMargin, html.EscapeString(p.Title), c.shapes.String())
}

// drawGrid returns where the grid ends.
func (p Picture) drawGrid(c *canvas, y int) int {
	left := svgMargin + svgCharacter*len(fmt.Sprint("stripe ", p.Stripes[len(p.Stripes)-1].Number))
	width := svgCharacter * (max(p.longestLabel(), 3) + 2)
	c.words(svgMargin, y, svgFaintInk, "", "disk")
	for disk := range p.disks() {
		c.label(left+disk*(width+svgGap)+width/2, y, svgFaintInk, strconv.Itoa(disk))
	}
	y += svgBoxHeight
	for _, stripe := range p.Stripes {
		c.words(svgMargin, y, svgFaintInk, "", fmt.Sprint("stripe ", stripe.Number))
		for _, row := range stripe.Rows {
			for disk, box := range row {
				x := left + disk*(width+svgGap)
				c.box(x, y, width, svgBoxHeight, box.look().fill)
				c.label(x+width/2, y, box.look().ink, box.Label)
			}
			y += svgBoxHeight + svgGap
		}
		y += svgStripeGap
	}
	return y
}
