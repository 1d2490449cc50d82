package placement

import (
	"bytes"
	"encoding/hex"
	"slices"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/codes"
)

var sampleCodes = []string{
	"rs:6+3", "rs:10+5", "rs:2+5", "mirror:3", "lrc:6+2+2", "ufp:2,3,4+2", "rdp:7", "evenodd:5", "star:5", "xcode:5", "hdp:7",
	"bpcode:11", "v2code:9", "tcode:13", "clay:6+3", "fusion:6+3", "fusion:5+2",
	"carousel:6,3,3,6", "carousel:12,6,10,10", "carousel:9,6,8,9",
}

func mustProfile(t testing.TB, code, layout string, cell int, chunk int64) *Profile {
	t.Helper()
	p, err := NewProfile(code, layout, cell, chunk)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func stored(t testing.TB, p *Profile) []byte {
	t.Helper()
	b, err := p.MarshalBinary()
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// sampleProfiles has each sample code in each layout and form. The tuned order, which
// takes a search, is there only for the smallest stripes.
func sampleProfiles(t testing.TB, cell int, chunk int64) (profiles []*Profile) {
	for _, name := range sampleCodes {
		c, err := codes.Parse(name)
		if err != nil {
			t.Fatal(err)
		}
		for _, layout := range Layouts(c) {
			if (layout == "tuned" || layout == "runs" && c.Chains() != nil) && c.DataCells() > 18 {
				continue
			}
			p := mustProfile(t, name, layout, cell, chunk)
			if profiles = append(profiles, p); p.Adapted() != nil {
				profiles = append(profiles, p.Adapted())
			}
		}
	}
	return profiles
}

func TestDefaultsKeepStripesSmallAndChunksFull(t *testing.T) {
	for _, chunk := range []int64{2 << 20, 4 << 20, 16 << 20} {
		for _, p := range sampleProfiles(t, 0, chunk) {
			used := int64(p.Geometry(chunk).Stripes() * p.code.Rows() * p.cell)
			if p.StripeBytes() > 2<<20 || used < chunk*9/10 || p.code.Rows() == 1 && p.cell != 64<<10 {
				t.Errorf("%s has cells of %d bytes, and uses %d of %d", p.code.Name(), p.cell, used, chunk)
			}
		}
	}
}

func TestDefaultLayouts(t *testing.T) {
	for code, want := range map[string]string{
		"4+2": "frm", "lrc:6+2+2": "frm", "clay:4+2": "frm", "ufp:2,4+2": "standard", "fusion:6+3": "standard",
		"carousel:9,6,6,9": "standard", "hdp:5": "tuned", "xcode:17": "edp",
	} {
		if got := mustProfile(t, code, " ", 0, 16<<20).Layout(); got != want {
			t.Errorf("%s defaults to %s, not %s", code, got, want)
		}
	}
	if got := mustProfile(t, "4+2", " EC-FRM ", 0, 16<<20).Layout(); got != "frm" {
		t.Errorf("EC-FRM is %s", got)
	}
}

func TestDefaultCode(t *testing.T) {
	for disks := 1; disks <= codes.MaxDisks; disks++ {
		c := mustProfile(t, DefaultCode(disks), "", 0, 256<<10).Code()
		if c.Disks() > disks || c.Tolerance() != min(disks/2, 2) {
			t.Errorf("%d disks get %s", disks, c.Name())
		}
	}
}

func TestNewProfileSaysWhatItRefuses(t *testing.T) {
	for _, test := range []struct {
		code, layout string
		cell         int
		want         string
	}{
		{"rs:4+2", "spiral", 0, `unknown layout "spiral"; rs:4+2 takes frm, standard, rotated`},
		{"rs:4+2", "edp", 0, "needs an XOR code"},
		{"rs:4+2", "vertical", 0, "several cells"},
		{"xcode:7", "frm", 0, "separate columns"},
		{"xcode:17", "tuned", 0, "at most 256 cells, not 289; xcode:17 takes edp"},
		{"fusion:6+3", "rotated", 0, "could not be replaced"},
		{"rs:4+2", "", 1000, "multiple of 4 KiB"},
		{"rs:4+2", "", -4096, "multiple of 4 KiB"},
		{"rs:4+2", "", 1 << 30, "up to 16384 KiB"},
		{"xcode:7", "edp", 256 << 10, "at most 144 KiB"},
		{"clay:10+4", "", 0, "use larger disks"},
	} {
		if _, err := NewProfile(test.code, test.layout, test.cell, 1<<20); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%+v gives %v", test, err)
		}
	}
}

func TestTunedIsRepeatable(t *testing.T) {
	if a, b := mustProfile(t, "xcode:5", "tuned", 0, 1<<20), mustProfile(t, "xcode:5", "tuned", 0, 1<<20); !slices.Equal(a.order, b.order) {
		t.Errorf("%v and then %v", a.order, b.order)
	}
}

func TestStoredProfileIsFrozen(t *testing.T) {
	const frozen = "01040300" + "00000100" + "0a000000" + "01000600" + "72733a332b32" + "000001000200"
	if got := hex.EncodeToString(stored(t, mustProfile(t, "3+2", "frm", 0, 1<<20))); got != frozen {
		t.Errorf("stored as %s", got)
	}
}

func TestStoredOrderOutranksTheSearch(t *testing.T) {
	older := *mustProfile(t, "xcode:5", "tuned", 0, 1<<20)
	older.order = vertical(older.code)
	loaded, err := UnmarshalProfile(stored(t, &older))
	if err != nil || !slices.Equal(loaded.Order(), older.order) || loaded.Layout() != "tuned" {
		t.Errorf("loaded %+v, %v", loaded, err)
	}
}

func TestUnmarshalProfileRefusesDamage(t *testing.T) {
	good := stored(t, mustProfile(t, "3+2", "frm", 0, 1<<20))
	for length := range good {
		if _, err := UnmarshalProfile(good[:length]); err == nil {
			t.Errorf("%d bytes are accepted", length)
		}
	}
	for at, want := range map[int]string{0: "version 9", 1: "layout 9", 2: "turn by 9", 4: "multiple of 4 KiB", 11: "cut short", len(good) - 2: "cell 9"} {
		bad := bytes.Clone(good)
		bad[at] = 9
		if _, err := UnmarshalProfile(bad); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("byte %d gives %v, which does not say %q", at, err, want)
		}
	}
}

func FuzzUnmarshalProfile(f *testing.F) {
	for _, p := range sampleProfiles(f, 0, 2<<20) {
		f.Add(stored(f, p))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		p, err := UnmarshalProfile(b)
		if err != nil {
			return
		}
		if again := stored(t, p); !bytes.Equal(again, b) {
			t.Errorf("%x is stored again as %x", b, again)
		}
		if g := p.Geometry(2 << 20); g.Stripes() > 0 {
			if _, offset := g.Place(g.Stripes()-1, p.code.Cells()-1); offset+int64(p.cell) > g.TablesOffset() {
				t.Errorf("the last cell is at %d", offset)
			}
		}
	})
}
