package placement

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/codes"
)

var largeHardDisks = Media{ChunkSize: 64 << 20, Rotational: true}

func mustProfileOn(t testing.TB, m Media, code, layout string, cell int) *Profile {
	t.Helper()
	p, err := m.NewProfile(code, layout, cell)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestDefaultsFollowTheDisks(t *testing.T) {
	for _, test := range []struct {
		media        Media
		code, layout string
		cell, bands  int
	}{
		{largeHardDisks, "rs:4+2", "frm", 64 << 10, 3},
		{largeHardDisks, "rs:2+1", "frm", 64 << 10, 2},
		{Media{32 << 20, true}, "rs:4+2", "frm", 64 << 10, 2},
		{largeHardDisks, "lrc:6+2+2", "runs", 64 << 10, 5},
		{largeHardDisks, "clay:6+3", "runs", 32 << 10, 4},
		{largeHardDisks, "fusion:6+3", "runs", 128 << 10, 4},
		{largeHardDisks, "hdp:5", "runs", 256 << 10, 2},
		{largeHardDisks, "carousel:9,6,6,9", "standard", 64 << 10, 4},
		// The first release reads those with no bands.
		{largeHardDisks, "ufp:2,3,4+2", "standard", 64 << 10, 0},
		{Media{16 << 20, true}, "rs:4+2", "frm", 64 << 10, 0},
		{Media{4 << 20, true}, "clay:4+2", "frm", 32 << 10, 0},
		{Media{64 << 20, false}, "lrc:6+2+2", "frm", 64 << 10, 0},
	} {
		p, bands := mustProfileOn(t, test.media, test.code, "", 0), 0
		if g := p.Geometry(test.media.ChunkSize); p.Banded() {
			bands = ceilDiv(g.Stripes(), g.Band())
		}
		if p.Layout() != test.layout || p.CellSize() != test.cell || bands != test.bands {
			t.Errorf("%+v gets %s, cells of %d and %d bands", test, p.Layout(), p.CellSize(), bands)
		}
	}
}

func TestBandsAreFilledWithNoGapOrOverlap(t *testing.T) {
	profiles := []*Profile{mustProfileOn(t, largeHardDisks, "rs:4+2", "", 0), mustProfileOn(t, largeHardDisks, "carousel:9,6,6,9", "", 0)}
	for _, code := range []string{"rs:6+3", "lrc:6+2+2", "clay:6+3", "clay:3+2", "carousel:9,6,8,9", "xcode:17", "fusion:7+3"} {
		profiles = append(profiles, mustProfileOn(t, largeHardDisks, code, "runs", 0))
	}
	for _, p := range append(profiles, profiles[len(profiles)-1].Adapted()) {
		g, c := p.Geometry(largeHardDisks.ChunkSize), p.Code()
		column, taken := int64(c.Rows()*p.cell), map[[2]int64]bool{}
		for stripe := range g.Stripes() {
			first := stripe - stripe%g.Band()
			from, to := int64(first)*column, int64(min(first+g.Band(), g.Stripes()))*column
			for cell := range c.Cells() {
				slot, offset := g.Place(stripe, cell)
				if at := [2]int64{int64(slot), offset}; taken[at] || offset < from || offset >= to || offset%int64(p.cell) != 0 {
					t.Fatalf("%s: cell %d of stripe %d is at %d of slot %d", c.Name(), cell, stripe, offset, slot)
				}
				taken[[2]int64{int64(slot), offset}] = true
				if g.Column(stripe, slot) != cell/c.Rows() || g.Slot(stripe+g.Period(), cell/c.Rows()) != slot {
					t.Fatalf("%s: stripe %d turns wrongly", c.Name(), stripe)
				}
			}
		}
	}
}

func TestALongReadUsesEveryDiskAlike(t *testing.T) {
	for _, code := range []string{"lrc:6+2+2", "clay:4+2", "carousel:9,6,8,9"} {
		p := mustProfileOn(t, largeHardDisks, code, "", 0)
		g, load := p.Geometry(largeHardDisks.ChunkSize), make([]int, p.code.Columns())
		for stripe := range g.Stripes() {
			for _, cell := range p.Order() {
				load[g.Slot(stripe, cell/p.code.Rows())]++
			}
		}
		if slices.Min(load)*10 < slices.Max(load)*9 {
			t.Errorf("%s puts %v cells on its disks", code, load)
		}
	}
}

func TestAShortReadMeetsOneLaneOfEachDisk(t *testing.T) {
	for _, code := range []string{"clay:6+3", "fusion:6+3", "carousel:9,6,8,9"} {
		p := mustProfileOn(t, largeHardDisks, code, "", 0)
		g, next := p.Geometry(largeHardDisks.ChunkSize), map[int]int64{}
		for _, cell := range p.Order()[:512<<10/p.cell] {
			slot, offset := g.Place(1, cell)
			if end, met := next[slot]; met && offset != end {
				t.Errorf("%s: slot %d is read at %d, and then at %d", code, slot, end, offset)
			}
			next[slot] = offset + int64(p.cell)
		}
	}
}

// Each line of the file has a chunk size, a stored profile, and a digest of where
// that puts every cell. The lines are never changed.
func TestBandedProfilesPlaceCellsAsFrozen(t *testing.T) {
	text, err := os.ReadFile("testdata/golden.txt")
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(text)) {
		var name, want string
		var chunk int64
		var encoded []byte
		if _, err := fmt.Sscanf(line, "%s %d %s %x", &name, &chunk, &want, &encoded); err != nil {
			t.Fatal(err)
		}
		p, err := UnmarshalProfile(encoded)
		if err != nil {
			t.Fatal(err)
		}
		if got := placesDigest(p, chunk); got != want || !bytes.Equal(stored(t, p), encoded) {
			t.Errorf("%s has the digest %s, and is stored again as %x", name, got, stored(t, p))
		}
	}
}

func placesDigest(p *Profile, chunk int64) string {
	g, digest := p.Geometry(chunk), sha256.New()
	for i := range g.Stripes() * p.code.Cells() {
		slot, offset := g.Place(i/p.code.Cells(), i%p.code.Cells())
		fmt.Fprintln(digest, slot, offset)
	}
	return hex.EncodeToString(digest.Sum(nil)[:16])
}

// The places are worked out by hand from docs/format/codes.md.
func TestLanesLieAsTheFormatSays(t *testing.T) {
	c, err := codes.Parse("clay:2+2")
	if err != nil {
		t.Fatal(err)
	}
	lanes := bytes.Repeat([]byte{1, 0, 1, 2}, 4)
	p := &Profile{code: c, layout: runsLayout, cell: BlockSize, shift: 2, order: horizontal(c), band: 3, lanes: lanes}
	g := p.Geometry((5*4 + 4) * BlockSize) // five stripes, and four tables
	for stripe, want := range [][4]int64{{3, 0, 4, 9}, {5, 1, 6, 10}, {7, 2, 8, 11}, {14, 18, 15, 12}, {16, 19, 17, 13}} {
		for row, block := range want {
			if slot, offset := g.Place(stripe, 4+row); slot != 1+stripe/3*2 || offset != block*BlockSize {
				t.Errorf("row %d of stripe %d is in block %d of slot %d", row, stripe, offset/BlockSize, slot)
			}
		}
	}
}

func TestUnmarshalProfileRefusesDamagedBands(t *testing.T) {
	p := mustProfileOn(t, largeHardDisks, "clay:2+2", "runs", 0)
	good := stored(t, p)
	for length := range good {
		if _, err := UnmarshalProfile(good[:length]); err == nil {
			t.Errorf("%d bytes are accepted", length)
		}
	}
	band := len(good) - len(p.lanes) - 4
	for want, bad := range map[string][]byte{
		"layout 7":  slices.Concat([]byte{1}, good[1:]),
		"0 stripes": slices.Concat(good[:band], make([]byte, 4), p.lanes),
		"lane 4":    slices.Concat(good[:len(good)-1], []byte{4}),
	} {
		if _, err := UnmarshalProfile(bad); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%x gives %v, which does not say %q", bad, err, want)
		}
	}
}
