package array_test

import (
	"strings"
	"testing"

	"github.com/ecfs/ecfs/array"
)

func TestRenameOutranksAnAbsentDisk(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 3)
		a = remount(t, a, shelf, 0)
		refused(t, a.Rename(strings.Repeat("x", 64)), array.ErrInvalid, "63 bytes")
		refused(t, a.Rename("a\nb"), array.ErrInvalid, "printable")
		check(t, a.Rename(" films "))
		a = remount(t, a, shelf)
		equal(t, "name", a.Name(), "films")
		found, err := array.Locate(t.Context(), "films", 0, array.ScanOptions{Bus: shelf})
		check(t, err)
		equal(t, "disks found by the new name", len(found.Paths), 3)
		_, err = array.Locate(t.Context(), "media", 0, array.ScanOptions{Bus: shelf})
		refused(t, err, array.ErrNotFound)
		check(t, a.Publish(nil))
		requireMarked(t, a, shelf, 0, 1, 2)
	})
}

func TestPowerCutAtEachWriteOfARename(t *testing.T) {
	for cut, whole := 1, false; !whole; cut++ {
		simulate(t, func(t *testing.T) {
			a, shelf := create(t, 3)
			shelf.CutPowerAfter(cut)
			err := a.Rename("films")
			whole = shelf.Powered()
			shelf.CutPower()
			check(t, a.Close())
			shelf.RestorePower()
			a = assemble(t, shelf.Devices())
			if a.Name() != "films" && (err == nil || a.Name() != "media") {
				t.Fatalf("cut at write %d: the name is %q after a rename that gave %v", cut, a.Name(), err)
			}
			equal(t, "states", states(a), "online online online")
			check(t, a.Publish(nil))
			requireMarked(t, a, shelf, 0, 1, 2)
		})
	}
}
