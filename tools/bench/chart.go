package bench

import (
	"bytes"
	"image/color"
	"strings"

	"codeberg.org/go-fonts/liberation/liberationsansregular"
	"golang.org/x/image/font/opentype"
	// Not gonum.org/v1/plot itself: it parses twelve fonts whenever ecfs starts.
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/vgsvg"
)

// Lengths in points.
const (
	chartMargin  = 14
	headerHeight = 78
	rowHeight    = 14
	barHeight    = 10
	groupGap     = 8
	panelWidth   = 160
	figureWidth  = 70 // of a panel, kept for the figures after the longest bar
	labelGap     = 10

	titleSize = 13
	textSize  = 9
)

var (
	ink   = color.Gray{0x20}
	faint = color.Gray{0x60}
	rule  = color.Gray{0xe0}
	// The first of a group is grey; the others stay apart without colour vision.
	barColors = []color.Color{
		color.Gray{0xa8}, color.RGBA{0x56, 0xb4, 0xe9, 0xff}, color.RGBA{0x00, 0x72, 0xb2, 0xff}, color.RGBA{0xe6, 0x9f, 0x00, 0xff},
	}
)

// A chart draws downwards from the top left corner.
type chart struct {
	*vgsvg.Canvas
	typeface *opentype.Font
	height   vg.Length
}

// SVG draws one of the report's tables, with a panel of bars for each column.
func (r Report) SVG(t Table) ([]byte, error) {
	typeface, err := opentype.Parse(liberationsansregular.TTF)
	if err != nil {
		return nil, err
	}
	groups := t.groups()
	c := &chart{typeface: typeface, height: vg.Length(headerHeight + len(t.Rows)*rowHeight + len(groups)*groupGap + chartMargin)}
	var groupWidth, nameWidth vg.Length
	for _, row := range t.Rows {
		groupWidth, nameWidth = max(groupWidth, c.width(textSize, row.Group)), max(nameWidth, c.width(textSize, row.Name))
	}
	namesAt := chartMargin + groupWidth + labelGap
	panelsAt := namesAt + nameWidth + labelGap
	width := max(panelsAt+vg.Length(len(t.Columns)*panelWidth), c.width(titleSize, t.Title)+chartMargin) + chartMargin

	c.Canvas = vgsvg.New(width, c.height)
	c.box(0, 0, width, c.height, color.White)
	c.text(chartMargin, 26, titleSize, ink, t.Title)
	c.text(chartMargin, 41, textSize, faint, c.shorten(r.Setting.summary(), width-2*chartMargin))
	y := vg.Length(headerHeight)
	for _, group := range groups {
		c.box(chartMargin, y, width-2*chartMargin, 0.5, rule)
		y += groupGap / 2
		c.text(chartMargin, y+barHeight, textSize, ink, group[0].Group)
		for _, row := range group {
			c.text(namesAt, y+barHeight, textSize, ink, row.Name)
			y += rowHeight
		}
		y += groupGap / 2
	}
	for i, column := range t.Columns {
		c.panel(panelsAt+vg.Length(i*panelWidth), t, column)
	}
	var out bytes.Buffer
	_, err = c.WriteTo(&out)
	// The canvas names one family, which a viewer may lack. Arial has its widths.
	const family = `style="font-family:Liberation Sans`
	return bytes.ReplaceAll(out.Bytes(), []byte(family), []byte(family+",Arial,sans-serif")), err
}

// panel draws a column's bars from zero, on one scale.
func (c *chart) panel(x vg.Length, t Table, column Column) {
	better := "less is better"
	if column.MoreIsBetter {
		better = "more is better"
	}
	c.text(x, headerHeight-16, textSize+1, ink, column.Heading)
	c.text(x, headerHeight-5, textSize-1, faint, column.Unit+"; "+better)
	var largest float64
	for _, row := range t.Rows {
		largest = max(largest, row.Values[column.Key])
	}
	y := vg.Length(headerHeight + groupGap/2)
	for _, group := range t.groups() {
		for i, row := range group {
			value := row.Values[column.Key]
			var length vg.Length
			if value > 0 {
				length = vg.Length(value / largest * (panelWidth - figureWidth))
			}
			c.box(x, y+(rowHeight-barHeight)/2, length, barHeight, barColors[i%len(barColors)])
			c.text(x+length+4, y+barHeight, textSize, ink, figure(value))
			if compared := change(group, i, column); compared != "" {
				c.text(x+length+8+c.width(textSize, figure(value)), y+barHeight, textSize, faint, compared)
			}
			y += rowHeight
		}
		y += groupGap
	}
}

func (c *chart) face(size vg.Length) font.Face {
	return font.Face{Font: font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}, Face: c.typeface}
}

func (c *chart) width(size vg.Length, text string) vg.Length {
	// A viewer may have only a wider typeface.
	const slack = 1.2
	face := c.face(size)
	return face.Width(text) * slack
}

func (c *chart) shorten(text string, room vg.Length) string {
	var kept strings.Builder
	for _, r := range text {
		if c.width(textSize, kept.String()+string(r)+"…") > room {
			return kept.String() + "…"
		}
		kept.WriteRune(r)
	}
	return text
}

func (c *chart) text(x, baseline, size vg.Length, shade color.Color, text string) {
	c.SetColor(shade)
	c.FillString(c.face(size), vg.Point{X: x, Y: c.height - baseline}, text)
}

func (c *chart) box(x, y, width, height vg.Length, shade color.Color) {
	c.SetColor(shade)
	c.Fill(vg.Rectangle{Min: vg.Point{X: x, Y: c.height - y - height}, Max: vg.Point{X: x + width, Y: c.height - y}}.Path())
}
