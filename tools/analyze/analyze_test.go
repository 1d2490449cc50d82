package analyze

import (
	"encoding/json"
	"encoding/xml"
	"errors"
	"flag"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/codes"
)

var update = flag.Bool("update", false, "rewrite testdata/pictures.txt")

func mustDraw(t *testing.T, code, layout string, scenario Scenario) Picture {
	t.Helper()
	picture, err := Draw(mustProfile(t, code, layout), scenario)
	if err != nil {
		t.Fatal(err)
	}
	return picture
}

func TestPictures(t *testing.T) {
	const path = "testdata/pictures.txt"
	got := strings.Join([]string{
		mustDraw(t, "rs:3+2", "rotated", Scenario{}).Text(false),
		mustDraw(t, "rs:6+3", "frm", Scenario{Read: Range{4, 9}}).Text(false),
		mustDraw(t, "lrc:6+2+2", "frm", Scenario{[]int{1}, Range{0, 3}}).Text(false),
		mustDraw(t, "xcode:5", "edp", Scenario{[]int{3}, Range{12, 5}}).Text(false),
		mustDraw(t, "clay:2+2", "standard", Scenario{Lost: []int{0}}).Text(false),
		mustDraw(t, "carousel:3,2,2,3", "", Scenario{}).Text(false),
	}, "\n")
	if *update {
		if err := os.WriteFile(path, []byte(got), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	if want, err := os.ReadFile(path); err != nil || got != string(want) {
		t.Errorf("differs from %s (%v):\n%s", path, err, got)
	}
}

func TestColourAndSVGShowTheSameCells(t *testing.T) {
	picture := mustDraw(t, "xcode:7", "edp", Scenario{[]int{3}, Range{0, 9}})
	coloured := picture.Text(true)
	if stripped := regexp.MustCompile("\x1b\\[[0-9;]*m").ReplaceAllString(coloured, ""); stripped == coloured ||
		!slices.Equal(strings.Fields(stripped), strings.Fields(picture.Text(false))) {
		t.Errorf("colour changes the text, or is missing:\n%s", coloured)
	}
	var drawn struct {
		Boxes []struct {
			Fill string `xml:"fill,attr"`
		} `xml:"rect"`
	}
	if err := xml.Unmarshal([]byte(picture.SVG()), &drawn); err != nil {
		t.Fatal(err)
	}
	fills := map[string]int{}
	for _, box := range drawn.Boxes {
		fills[box.Fill]++
	}
	for role, want := range map[Role]int{Asked: 8, Helper: 1, Decoded: 1, Lost: 6} {
		if got := fills[roleLooks[role].fill] - 1; got != want { // one is the legend's
			t.Errorf("%d boxes are %s, not %d", got, role, want)
		}
	}
}

func TestDrawRefuses(t *testing.T) {
	p := mustProfile(t, "rs:4+2", "standard")
	if _, err := Draw(p, Scenario{Lost: []int{0, 1, 2}}); !errors.Is(err, codes.ErrUnrecoverable) {
		t.Errorf("three lost disks: %v", err)
	}
	for _, scenario := range []Scenario{{Lost: []int{6}}, {Lost: []int{-1}}, {Read: Range{0, 1 << 30}}} {
		if _, err := Draw(p, scenario); err == nil {
			t.Errorf("%+v is drawn", scenario)
		}
	}
}

func FuzzParseRange(f *testing.F) {
	for _, seed := range []string{"3+9", " 0 + 1 ", "3", "-1+2", "1+0", "9223372036854775807+1", "1099511627776+1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, typed string) {
		if r, err := ParseRange(typed); err == nil && (r.Start < 0 || r.Start+r.Length <= r.Start) {
			t.Errorf("%q is %+v", typed, r)
		}
	})
}

func TestReportAsJSON(t *testing.T) {
	encoded, err := json.Marshal(Analyze(mustProfile(t, "xcode:7", "edp")))
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{
		`"disks":7`, `"survives":2`, `"overhead":1.4,`, `"rebuild_reads":3.714`, `"decodable":{"3":0}`,
		`{"cells":1,"busiest":1,"extra":0.714`, `{"cells":20,`,
	} {
		if !strings.Contains(string(encoded), want) {
			t.Errorf("%s is not in %s", want, encoded)
		}
	}
}

func TestDecodableShares(t *testing.T) {
	got, exact := decodableShares(mustProfile(t, "ufp:2,3,4+2", "").Code())
	if want := map[int]float64{4: ratio(946, 1001), 5: ratio(1190, 2002), 6: 0}; !exact || !maps.Equal(got, want) {
		t.Errorf("shares are %v, not %v", got, want)
	}
	// Four losses decode unless they all fall in one group and the globals.
	got, exact = decodableShares(mustProfile(t, "lrc:45+3+2", "").Code())
	if want := 1 - ratio(3*3060, 230300); exact || got[4] < want-0.01 || got[4] > want+0.01 {
		t.Errorf("the sampled share is %v, and the true one %v", got[4], want)
	}
}

func TestCompareRecommendsSomethingThatFits(t *testing.T) {
	for disks, want := range map[int]string{1: "mirror:1", 2: "mirror:2", 3: "rs:2+1", 4: "rs:2+2", 9: "rs:7+2", 12: "rs:9+3", 128: "rs:13+3"} {
		c, err := Compare(disks)
		if err != nil || c.Recommended != want || !strings.Contains(c.Text(), "* "+want) {
			t.Errorf("%d disks: %v\n%s", disks, err, c.Text())
		}
		for _, option := range c.Options {
			if option.Disks > disks {
				t.Errorf("%s is offered for %d disks", option.Code, disks)
			}
		}
	}
	for _, disks := range []int{0, 129} {
		if _, err := Compare(disks); err == nil {
			t.Errorf("%d disks are compared", disks)
		}
	}
}
