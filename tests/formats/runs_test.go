package formats_test

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/internal/testmount"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/placement"
)

// bandedChunks has the runs layout, also regrouped and in Fusion's MSR form, and EC-FRM in bands.
func bandedChunks(t *testing.T, a *testmount.Array) manifest {
	begin(t, a, a.Images(10, diskSize))
	a.Unmount()
	divideDefault(t, a, 14)
	a.Mount(a.Disks)
	store(t, a, "frm in bands", 1_200_001)
	for _, code := range []string{"rs:4+2", "lrc:6+2+2", "ufp:2,4+2", "clay:4+2", "carousel:6,4,5,6", "hdp:5", "rdp:5", "fusion:6+3"} {
		folder(t, a, code, "--code", code, "--layout", "runs")
		store(t, a, code+"/small", 1000)
		store(t, a, code+"/large", 1_200_001)
	}
	store(t, a, "fusion:6+3/hot", 3<<20)
	files := survey(t, a.Dir)
	adapt(t, a, "fusion:6+3/hot")
	return manifest{Spare: 2, Files: files}
}

// divideDefault gives the default profile bands, as only disks far larger than an image's would.
func divideDefault(t *testing.T, a *testmount.Array, stripes uint32) {
	v := openVolume(t, a.Disks, false)
	record, err := v.Stripes.Profile(0).MarshalBinary()
	must(t, err)
	record[0] = 2
	p, err := placement.UnmarshalProfile(binary.LittleEndian.AppendUint32(record, stripes))
	must(t, err)
	id, err := v.Stripes.AddProfile(p)
	must(t, err)
	must(t, v.Stripes.SetDefaultProfile(id))
	must(t, v.Close())
}

func TestTheImageOfRunsIsAsFrozen(t *testing.T) {
	if got := digestOf(t, "runs"); got != "220a33518623da56181a5ed578c40204ca8e9ca80f7bf33c13d0e2dafd91b5bd" {
		t.Errorf("the image of run-layouts has changed: its digest is %s", got)
	}
}

func TestTheImageOfRunsCoversTheFeature(t *testing.T) {
	a, _ := thaw(t, "runs")
	v := openVolume(t, a.Disks, true)
	defer v.Close()
	found := map[string]bool{}
	for id, bytes := range v.Stripes.Redundancy().Stored {
		if p := v.Stripes.Profile(id); p.Banded() && bytes > 0 {
			found[p.Code().StoredAs()+"/"+p.Layout()] = true
		}
	}
	must(t, v.Meta.View(func(tx *metadata.Tx) error {
		table := []byte{byte(metadata.TableSegments)}
		tx.Scan(table, table, func(_, value []byte) bool { noteSlots(value, found); return true })
		return nil
	}))
	for _, part := range strings.Fields("rs:4+2/frm lrc:6+2+2/runs clay:4+2/runs hdp:5/runs rs:6+3/runs clay:3+3/runs regrouped") {
		if !found[part] {
			t.Errorf("it has no %s, among %v", part, found)
		}
	}
}

func TestAnOldArrayListsTheFeatureOnlyOnceItIsConverted(t *testing.T) {
	a, m := thaw(t, "adapted")
	listed := func() bool {
		return slices.ContainsFunc(a.Disks, func(path string) bool {
			disk, err := os.ReadFile(path)
			must(t, err)
			return strings.Contains(string(disk[:1<<20]), "run-layouts")
		})
	}
	a.Mount(a.Disks, "noatime")
	a.Run("profile", "set", "--code", "clay:4+2", filepath.Join(a.Dir, "inbox"))
	if a.Unmount(); listed() {
		t.Error("the labels list a feature that nothing uses")
	}
	a.Mount(a.Disks, "noatime")
	a.Run("profile", "set", "--code", "clay:4+2", "--layout", " Runs ", a.Dir)
	a.Run("convert", a.Dir)
	a.Remount(a.Disks[m.Spare:], "ro")
	requireFiles(t, a.Dir, m.Files)
	if a.Unmount(); !listed() {
		t.Error("the labels do not list run-layouts")
	}
	v := openVolume(t, a.Disks, true)
	defer v.Close()
	for id, bytes := range v.Stripes.Redundancy().Stored {
		if p := v.Stripes.Profile(id); bytes > 0 && p.Layout() != "runs" {
			t.Errorf("%d bytes are still under %s %s", bytes, p.Code().Name(), p.Layout())
		}
	}
}
