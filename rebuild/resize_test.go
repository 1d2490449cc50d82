package rebuild

import (
	"fmt"
	"strings"
	"testing"
)

func TestClippedDisksServeAndGrownOnesAddRoom(t *testing.T) {
	for _, full := range []bool{false, true} {
		onBench(t, "2+1", 3, func(b *bench) {
			b.write("/a", mib)
			for i := 0; full && b.tryWrite(fmt.Sprint("/", i), mib) == nil; i++ {
			}
			b.unmount()
			for _, d := range b.shelf.Disks() {
				d.Resize(testDisk - 4*kib)
			}
			b.mount()
			before := b.expect(Healthy, 1)
			if recorded := before.Disks[0].Size < testDisk; recorded == full {
				b.Errorf("full: %v, and the recorded size is %d", full, before.Disks[0].Size)
			}
			for i, d := range b.shelf.Disks() {
				d.Resize(2 * testDisk)
				if s := b.Status(); s.Disks[i].Growth < testDisk || !strings.Contains(fmt.Sprint(s.Warnings), "ecfs disk grow") {
					b.Errorf("%+v, %q", s.Disks[i], s.Warnings)
				}
				_, err := b.Array.Grow(b.stores.Disks()[i].ID, 0)
				b.must(err)
			}
			if s := b.Status(); s.Space.Total < 2*before.Space.Total || len(s.Warnings) > 0 {
				b.Errorf("%+v after %+v, %q", s.Space, before.Space, s.Warnings)
			}
			b.write("/b", 4*mib)
			b.must(b.Meta.Commit())
			b.crash()
			b.verifyWithout(0)
		})
	}
}
