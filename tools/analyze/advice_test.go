package analyze

import (
	"math"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/internal/media"
	"github.com/ecfs/ecfs/placement"
)

func TestTheRecommendationFollowsTheDisks(t *testing.T) {
	for _, test := range []struct {
		disks int
		media placement.Media
		want  string
	}{
		{1, media.Typical(1, true), "mirror:1"},
		{6, media.Typical(6, false), "rs:4+2"},
		{9, media.Typical(9, true), "rs:7+2"},
		// Clay rebuilds in less than half the time, but is slower to read a lost block.
		{12, media.Typical(12, false), "rs:9+3"},
		{16, media.Typical(16, true), "lrc:12+2+2"},
		// In such small chunks the columns turn at every stripe, and a repair reads every disk.
		{16, placement.Media{ChunkSize: 1 << 20, Rotational: true}, "rs:13+3"},
	} {
		if got := Recommend(test.disks, test.media); got != test.want {
			t.Errorf("%+v: got %s", test, got)
		}
	}
}

func TestCompareOnAgreesWithRecommend(t *testing.T) {
	for _, disks := range []int{1, 4, 16} {
		m := media.Typical(disks, true)
		c, err := CompareOn(disks, m)
		if want := Recommend(disks, m); err != nil || c.Recommended != want || !strings.Contains(c.Text(), "* "+want) {
			t.Errorf("%d disks: %v, want %s\n%s", disks, err, want, c.Text())
		}
	}
}

func TestTimesOfReedSolomon(t *testing.T) {
	// Four disks each give a block, or a terabyte; a hard disk also seeks, but little.
	for rotational, want := range map[bool]Times{false: {4e12 / 500e6, 4 * 4096 / 500e6}, true: {4e12 / 200e6, 4 * (8e-3 + 4096/200e6)}} {
		m := placement.Media{ChunkSize: 64 << 20, Rotational: rotational}
		p, err := m.NewProfile("rs:4+2", "standard", 0)
		if err != nil {
			t.Fatal(err)
		}
		got := AnalyzeOn(p, m).Times
		if share := got.RebuildSeconds / want.RebuildSeconds; share < 1 || share > 1.1 || math.Abs(got.LostBlockSeconds-want.LostBlockSeconds) > 1e-7 {
			t.Errorf("rotational %t: got %+v, want %+v", rotational, got, want)
		}
	}
}
