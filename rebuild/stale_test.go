package rebuild

import (
	"fmt"
	"slices"
	"testing"
)

func TestStatusListsNoFileThatAStaleChunkCanGive(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.open(Options{})
		for i := range 8 {
			b.write(fmt.Sprintf("/early%d", i), 32*kib)
		}
		b.must(b.Meta.Commit())
		b.shelf.Disk(0).Pull()
		for i := range 8 {
			b.write(fmt.Sprintf("/late%d", i), 32*kib)
		}
		b.unmount()
		b.shelf.Disk(0).Plug()
		b.open(Options{ReadOnly: true}, 1, 2)
		listed, lost := pathsOf(b.Status().DamagedFiles), b.unreadable()
		if len(lost) == 0 || slices.Contains(lost, "/early0") || !slices.Equal(listed, lost) {
			b.Fatalf("the status lists %v, and %v cannot be read", listed, lost)
		}
	})
}

func TestJobIsLabelledWithADirectoryAmongMany(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		for i := range 1100 {
			b.mkdir(fmt.Sprintf("/d%d", i), "")
		}
		b.mkdir("/d1099/in", "")
		if name := nameTop(b.Meta, b.inodes["/d1099/in"]); name != "/d1099/in" {
			b.Fatalf("the label is %q", name)
		}
	})
}
