package units

import (
	"math"
	"strings"
	"testing"
	"time"
)

func TestParseSize(t *testing.T) {
	for typed, want := range map[string]int64{
		"65536": 65536, "64K": 65536, "64k": 65536, "64KiB": 65536, " 64 kb ": 65536, "64Ki": 65536, "010": 10,
		"1.5T": 3 << 39, ".5g": 1 << 29, "512B": 512, "0": 0, "7E": 7 << 60, "0.1K": 102,
	} {
		if got, err := ParseSize(typed); got != want || err != nil {
			t.Errorf("ParseSize(%q) = %d, %v; want %d", typed, got, err, want)
		}
	}
	for _, typed := range []string{"", "K", "-1", "1.5", "1..5K", "8E", "1Q", "1KK", "1e9", "0x10", "1/2K", "1iB", strings.Repeat("9", 99)} {
		if got, err := ParseSize(typed); err == nil {
			t.Errorf("ParseSize(%q) = %d; want an error", typed, got)
		}
	}
}

func TestParseRate(t *testing.T) {
	for typed, want := range map[string]int64{"100M": 100 << 20, "1 MB/s": 1 << 20, "Off": 0} {
		if got, err := ParseRate(typed); got != want || err != nil {
			t.Errorf("ParseRate(%q) = %d, %v; want %d", typed, got, err, want)
		}
	}
}

func TestSize(t *testing.T) {
	for size, want := range map[int64]string{
		0: "0 B", 1023: "1023 B", 65536: "64 KiB", 1<<20 - 1: "1 MiB", 3 << 39: "1.5 TiB", 300 << 20: "300 MiB",
		-2048: "-2 KiB", math.MinInt64: "-8 EiB",
	} {
		if got := Size(size); got != want {
			t.Errorf("Size(%d) = %q; want %q", size, got, want)
		}
	}
}

func TestDurations(t *testing.T) {
	for typed, want := range map[string]string{
		"90": "1m30s", "30 Min": "30m", "1h30m": "1h30m", "2d": "2d", "1.5 days": "1d12h", "250ms": "250ms", "0": "0s",
		"1d12h": "1d12h", "1 hr 30 min": "1h30m",
	} {
		if got, err := ParseDuration(typed); err != nil || Duration(got) != want {
			t.Errorf("ParseDuration(%q) = %v, %v; want %s", typed, got, err, want)
		}
	}
	for _, typed := range []string{"", "-1s", "soon", "5 weeks", "999999999d", "1h30", "h"} {
		if got, err := ParseDuration(typed); err == nil {
			t.Errorf("ParseDuration(%q) = %v; want an error", typed, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"64K", "1.5 TiB", "30 min", "1h30m", "."} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, typed string) {
		if size, err := ParseSize(typed); err == nil && size < 0 {
			t.Errorf("ParseSize(%q) = %d", typed, size)
		}
		if d, err := ParseDuration(typed); err == nil && d < time.Duration(0) {
			t.Errorf("ParseDuration(%q) = %v", typed, d)
		}
	})
}
