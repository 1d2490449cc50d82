package rebuild

import (
	"slices"
	"testing"

	"github.com/ecfs/ecfs/metadata"
)

func TestStatusWarnsOfAnIndexOutsideTheEncryption(t *testing.T) {
	const exposure = "the disks are encrypted, but the index is not"
	if got := indexWarnings(metadata.Stats{IndexExposure: exposure}); !slices.Equal(got, []string{exposure}) {
		t.Errorf("got %q", got)
	}
	if got := indexWarnings(metadata.Stats{}); len(got) > 0 {
		t.Errorf("a sound index gets %q", got)
	}
}
