package bench

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode"
)

func sampleReport(disk string) Report {
	return Report{
		Setting: Setting{Disks: []string{disk}, Size: mebibyte},
		Tables: []Table{{ID: "t", Title: "A title", Columns: []Column{parallelism, extraCells, extraData, storedPerByte}, Rows: []Row{
			{Group: "g", Name: "first", Values: map[string]float64{parallelism.Key: 4}},
			{Group: "g", Name: "second", Values: map[string]float64{parallelism.Key: 6}},
		}}},
	}
}

type drawing struct {
	Texts []string `xml:"g>text"`
	Paths []struct {
		Outline string `xml:"d,attr"`
	} `xml:"g>path"`
}

func draw(t *testing.T, r Report) (d drawing) {
	t.Helper()
	if err := xml.Unmarshal(must(r.SVG(r.Tables[0]))(t), &d); err != nil {
		t.Fatal(err)
	}
	return d
}

func TestBarsAndFiguresFollowTheValues(t *testing.T) {
	r := sampleReport("disk")
	d := draw(t, r)
	for _, want := range []string{"A title", "second", "4.00", "6.00", "+50%"} {
		if !slices.Contains(d.Texts, want) || !strings.Contains(r.Text(), want) {
			t.Errorf("%q is missing from %q, or from\n%s", want, d.Texts, r.Text())
		}
	}
	var widths []float64
	for _, path := range d.Paths[2:4] { // after the background and the group's rule
		var left, right, y float64
		must(fmt.Sscanf(path.Outline, "M%g,%gL%g", &left, &y, &right))(t)
		widths = append(widths, right-left)
	}
	near(t, "the ratio of the bars", widths[1]/widths[0], 1.5, 0.01)
}

func TestAPathStaysText(t *testing.T) {
	const path = "/a</text><script>&amp;]]>%s\x1b[2J\n\xff\u202e\ufffe"
	r := sampleReport(path)
	if texts := draw(t, r).Texts; !strings.Contains(texts[1], strconv.Quote(path)) {
		t.Errorf("the chart says %q", texts[1])
	}
	if strings.ContainsFunc(r.Text(), func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) {
		t.Errorf("the text is %q", r.Text())
	}
	if texts := draw(t, sampleReport(strings.Repeat("long/", 800))).Texts; !strings.HasSuffix(texts[1], "…") {
		t.Errorf("a long path is drawn as %q", texts[1])
	}
}
