package codes

import (
	"strings"
	"testing"
)

func TestParseTakesNamesAsTyped(t *testing.T) {
	for typed, want := range map[string]string{
		"4+2": "rs:4+2", " RS : 4 + 2 ": "rs:4+2", "rs 4+2": "rs:4+2", "rs04+2": "rs:4+2", "Reed-Solomon:6+3": "rs:6+3",
		"X-Code:7": "xcode:7", "V2Code 9": "v2code:9", "UFP-LRC: 4, 2, 3 + 2": "ufp:2,3,4+2", "ufp:4+2": "ufp:4+2",
		"Carousel:12, 6, 10, 10": "carousel:12,6,10,10", "rs:100+28": "rs:100+28", "EC-Fusion:6+3": "fusion:6+3",
	} {
		if got := mustParse(t, typed).Name(); got != want {
			t.Errorf("%q is %s, not %s", typed, got, want)
		}
	}
}

func TestParseSaysWhatWouldWork(t *testing.T) {
	for typed, want := range map[string]string{
		"":                          "rs:4+2",
		"raid6":                     "xcode:7",
		"rs":                        "like rs:4+2",
		"rs:4 2+2":                  "like rs:4+2",
		"rs:4,2":                    "like rs:4+2",
		"rs:-4+2":                   "like rs:4+2",
		"rs:99999999999999999999+2": "like rs:4+2",
		"rs:4+0":                    "rs:4+1",
		"rs:200+2":                  "rs:126+2",
		"rs:999+999":                "rs:4+2",
		"xcode:8":                   "xcode:7 xcode:11",
		"rdp:101":                   "rdp:31",
		"tcode:7":                   "tcode:13",
		"v2code:10":                 "v2code:9 v2code:13",
		"clay:20+4":                 "clay:12+4",
		"clay:4+1":                  "clay:4+2",
		"fusion:3+3":                "fusion:4+3",
		"lrc:6+7+2":                 "lrc:6+6+2",
		"ufp:0,3+2":                 "ufp:1,3+2",
		"carousel:12,6,8,10":        "carousel:12,6,10,10",
		strings.Repeat("1,", 9999):  "at most 512 bytes",
	} {
		if _, err := Parse(typed); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.30q gives %v, which does not say %q", typed, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, name := range sampleCodes {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		c, err := Parse(name)
		if err != nil {
			return
		}
		if c.Disks() > MaxDisks || c.Rows() > MaxRows || c.Cells() > MaxCells || c.DataCells() < 1 {
			t.Errorf("%s is past the limits", c.name)
		}
		if again := reloaded(t, c); again.name != c.name {
			t.Errorf("%s is loaded as %s", c.name, again.name)
		}
	})
}
