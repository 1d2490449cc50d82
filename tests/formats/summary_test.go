package formats_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/internal/summary"
	"github.com/ecfs/ecfs/internal/testmount"
	"github.com/ecfs/ecfs/metadata"
)

// summarizedSegments has a summary, as only a far larger array would. It is killed
// with a segment open, and another that a disk has missed.
func summarizedSegments(t *testing.T, a *testmount.Array) manifest {
	begin(t, a, a.Images(6, diskSize))
	store(t, a, "large", 2<<20)
	a.Unmount()
	v := openVolume(t, a.Disks, false)
	must(t, v.Meta.Update(func(tx *metadata.Tx) error { summary.Begin(tx); return nil }))
	must(t, v.Close())
	a.Mount(a.Disks)
	a.Run("disk", "offline", a.Dir, a.Disks[3])
	store(t, a, "missed", 1_200_001)
	a.Run("sync", a.Dir)
	defer a.Kill()
	return manifest{Spare: 1, Files: survey(t, a.Dir)}
}

func TestTheImageOfTheSummaryIsAsFrozen(t *testing.T) {
	if got := digestOf(t, "summary"); got != "ae5c3a215545163cdc6dc7b911987e59702a0d9beba90569fbd14aece6ac7eea" {
		t.Errorf("the image of segment-summary has changed: its digest is %s", got)
	}
}

func TestTheImageOfTheSummaryCoversTheFeature(t *testing.T) {
	a, _ := thaw(t, "summary")
	v := openVolume(t, a.Disks, true)
	defer v.Close()
	var kinds []byte
	must(t, v.Meta.View(func(tx *metadata.Tx) error {
		if reach, _ := summary.Reach(tx); reach != summary.Complete {
			t.Errorf("the summary reaches segment %d", reach)
		}
		tx.Scan(nil, []byte{byte(metadata.TableSummary)}, func(key, _ []byte) bool { kinds = append(kinds, key[1]); return true })
		return nil
	}))
	if kinds = slices.Compact(kinds); !slices.Equal(kinds, []byte{0, 1, 2, 3, 4}) {
		t.Errorf("it has the kinds of record %v", kinds)
	}
	problems, err := v.Stripes.Audit(t.Context(), false)
	if must(t, err); len(problems) > 0 {
		t.Errorf("the audit finds %+v", problems)
	}
	disk, err := os.ReadFile(a.Disks[0])
	if must(t, err); !strings.Contains(string(disk[:1<<20]), "segment-summary") {
		t.Error("the labels do not list segment-summary")
	}
}
