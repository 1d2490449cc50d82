package fusefs

import (
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestOpensAreSkippedOnlyOnKernelsWhereThatIsSafe(t *testing.T) {
	for release, want := range map[string]bool{
		"": false, "5.15.200": false, "6.9.12-arch1": false, "6.18.2": false,
		"6.18.3": true, "6.18.44+deb13-amd64": true, "6.19-rc1": true, "7.0.0": true,
	} {
		if canSkipOpens(release) != want {
			t.Errorf("%q: want %v", release, want)
		}
	}
}

func TestTheLastFlagWins(t *testing.T) {
	for words, want := range map[string]uintptr{
		"":                             unix.MS_NOSUID | unix.MS_NODEV,
		"suid dev noexec exec":         0,
		"dev ro noatime strictatime":   unix.MS_NOSUID | unix.MS_RDONLY | unix.MS_STRICTATIME,
		"suid dev noatime relatime ro": unix.MS_RDONLY,
	} {
		if got, err := parseFlags(strings.Fields(words)); got != want || err != nil {
			t.Errorf("%q: got %#x, %v; want %#x", words, got, err, want)
		}
	}
	if _, err := parseFlags([]string{"bind"}); err == nil || !strings.Contains(err.Error(), `"bind"`) {
		t.Errorf("an unknown flag gave %v", err)
	}
	if got := fusermountWords(unix.MS_RDONLY | unix.MS_NOEXEC | unix.MS_STRICTATIME); !slices.Equal(got, []string{"ro", "noexec"}) {
		t.Errorf("fusermount3 would be given %q", got)
	}
}
