// Package formats_test opens arrays that earlier builds stored. If a test here
// fails, it is ecfs that must change: the images are never made again.
package formats_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild"
)

// An image lies in the directory of the format or feature that it was made for.
var (
	format1Images = []string{"codes", "adapted", "crashed", "damaged"}
	images        = append([]string{"runs", "summary"}, format1Images...)
)

func imageFile(t *testing.T, name string) string {
	t.Helper()
	found, err := filepath.Glob(filepath.Join("testdata", "*", name))
	if len(found) != 1 {
		t.Fatalf("%s is found as %v: %v", name, found, err)
	}
	return found[0]
}

func tar(t *testing.T, args ...string) {
	t.Helper()
	testenv.NeedPrograms(t, "tar", "xz")
	if output, err := exec.CommandContext(t.Context(), "tar", args...).CombinedOutput(); err != nil {
		t.Fatalf("tar: %v\n%s", err, output)
	}
}

// thaw unpacks a copy of an image.
func thaw(t *testing.T, name string) (a *testmount.Array, m manifest) {
	t.Helper()
	a = testmount.New(t)
	text, err := os.ReadFile(imageFile(t, name+".json"))
	must(t, err)
	must(t, json.Unmarshal(text, &m))
	tar(t, "-xJf", imageFile(t, name+".tar.xz"), "-C", a.Home)
	for _, disk := range m.Disks {
		a.Disks = append(a.Disks, filepath.Join(a.Home, disk))
	}
	return a, m
}

func openVolume(t *testing.T, disks []string, readOnly bool) *rebuild.Volume {
	t.Helper()
	devs, _, err := array.OpenDevices(disks, array.OpenOptions{ReadOnly: readOnly})
	must(t, err)
	v, err := rebuild.Open(devs, rebuild.Options{ReadOnly: readOnly})
	must(t, err)
	return v
}

func storedCodes(status rebuild.Status) (names []string) {
	for _, stored := range status.Stored {
		names = append(names, stored.Code)
	}
	return slices.Sorted(slices.Values(names))
}

func digestOf(t *testing.T, names ...string) string {
	t.Helper()
	digest := sha256.New()
	for _, name := range names {
		for _, suffix := range []string{".json", ".tar.xz"} {
			data, err := os.ReadFile(imageFile(t, name+suffix))
			must(t, err)
			digest.Write(data)
		}
	}
	return fmt.Sprintf("%x", digest.Sum(nil))
}

func TestImagesAreAsFrozen(t *testing.T) {
	if got := digestOf(t, format1Images...); got != "afd58655b847cddaac7a1fb7eaaf2b71039b0cb738d4ae5f6d4c806c52d33de7" {
		t.Errorf("the images of format 1 have changed: their digest is %s", got)
	}
}

func TestImagesMountWholeAndDegraded(t *testing.T) {
	for _, name := range images {
		t.Run(name, func(t *testing.T) {
			a, m := thaw(t, name)
			a.Mount(a.Disks, "ro")
			status := a.Status().Status
			if string(status.State) != m.State || !slices.Equal(storedCodes(status), m.Codes) {
				t.Errorf("it is %s, and stored as %v; want %s and %v", status.State, storedCodes(status), m.State, m.Codes)
			}
			requireFiles(t, a.Dir, m.Files)
			for _, disks := range [][]string{a.Disks[m.Spare:], a.Disks[:len(a.Disks)-m.Spare]} {
				a.Unmount()
				a.ForgetIndex()
				a.Mount(disks, "ro")
				requireFiles(t, a.Dir, m.Files)
			}
		})
	}
}

func TestImagesCanBeWrittenAndPassFsck(t *testing.T) {
	for _, name := range images {
		t.Run(name, func(t *testing.T) {
			a, m := thaw(t, name)
			a.Mount(a.Disks, "noatime")
			added := filepath.Join(a.Dir, "inbox", "added")
			must(t, os.WriteFile(added, content("added", 300_000), 0o644))
			for path, e := range m.Files {
				if e.Content == unreadable {
					must(t, os.Remove(filepath.Join(a.Dir, path)))
					delete(m.Files, path)
				}
			}
			a.Remount(a.Disks[m.Spare:], "ro")
			if data, err := os.ReadFile(added); err != nil || !bytes.Equal(data, content("added", 300_000)) {
				t.Errorf("the new file is not as written: %v", err)
			}
			m.Files["./inbox"], m.Files["./inbox/added"] = describe(t, filepath.Dir(added)), describe(t, added)
			requireFiles(t, a.Dir, m.Files)
			a.Unmount()
			a.Run(append([]string{"fsck"}, a.Disks...)...)
		})
	}
}

func TestImagesCoverTheFormat(t *testing.T) {
	found := map[string]bool{}
	for _, name := range format1Images {
		a, _ := thaw(t, name)
		v := openVolume(t, a.Disks, true)
		stats := v.Meta.Stats()
		found["replay"] = found["replay"] || stats.Unclean
		found["checkpoint"] = found["checkpoint"] || stats.CheckpointBytes > 0
		for _, code := range storedCodes(v.Status()) {
			family, _, _ := strings.Cut(code, ":")
			found[family], found[code] = true, true
		}
		must(t, v.Meta.View(func(tx *metadata.Tx) error {
			tx.Scan(nil, nil, func(key, value []byte) bool {
				found[recordKind(key)] = true
				if metadata.Table(key[0]) == metadata.TableSegments {
					noteSlots(value, found)
				}
				return true
			})
			return nil
		}))
		must(t, v.Close())
	}
	// Fusion's two forms are reported as rs:6+3 and clay:3+3.
	want := strings.Fields(`replay checkpoint missed regrouped
		rs mirror lrc ufp rdp evenodd star xcode hdp bpcode v2code tcode clay carousel rs:6+3 clay:3+3
		01.00 01.01 01.02 01.03 01.04 01.05 02 03 10.01 10.02 11 12 13 14 15 16 17
		20.00 20.01 20.02 20.03 20.04 20.05`)
	for _, part := range want {
		if !found[part] {
			t.Errorf("no image has %s, among %v", part, slices.Sorted(maps.Keys(found)))
		}
	}
}

// recordKind gives a key's table and kind as docs/format numbers them.
func recordKind(key []byte) string {
	switch metadata.Table(key[0]) {
	case metadata.TableFiles:
		return fmt.Sprintf("%02x.%02x", key[0], key[metadata.FileKeyLength-1])
	case metadata.TableStripes, metadata.TableUpkeep:
		return fmt.Sprintf("%02x.%02x", key[0], key[1])
	default:
		return fmt.Sprintf("%02x", key[0])
	}
}

func noteSlots(segment []byte, found map[string]bool) {
	for i, slot := range slices.Collect(slices.Chunk(segment[16:], 16+int(segment[15]))) {
		found["missed"] = found["missed"] || slot[6]&1 != 0
		found["regrouped"] = found["regrouped"] || int(slot[7]) != i
	}
}

func TestJobsAndSettingsOutliveACrash(t *testing.T) {
	a, _ := thaw(t, "crashed")
	v := openVolume(t, a.Disks, true)
	defer v.Close()
	status := v.Status()
	if want := (rebuild.Settings{GraceSeconds: 7200, RateLimit: 1 << 10, FusionBudget: 3 << 20}); status.Settings != want {
		t.Errorf("the settings are %+v", status.Settings)
	}
	if !slices.ContainsFunc(status.Jobs, func(job rebuild.Progress) bool { return job.Kind == rebuild.JobScrub }) || status.LastScrub.IsZero() {
		t.Errorf("the jobs are %+v, and the last scrub ended %v", status.Jobs, status.LastScrub)
	}
	if disk := status.Disks[1]; status.Name != "frozen" || disk.Risk != "high" || disk.Domain != "shelf 1" {
		t.Errorf("the array %q has the disk %+v", status.Name, disk)
	}
	if !slices.ContainsFunc(v.Events(), func(e rebuild.Event) bool { return e.Name == "scrub-finished" }) {
		t.Errorf("the events are %+v", v.Events())
	}
}
