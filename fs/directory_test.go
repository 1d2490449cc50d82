package fs

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild"
)

func TestAListingShowsEachNameOnceWhileItChanges(t *testing.T) {
	x := newFixture(t)
	const count = 2*stepRecords + 7
	for i := range count {
		x.file(root, fmt.Sprint(i))
	}
	seen := map[string]int{}
	for after := uint64(0); len(seen) <= count+2; {
		var batch []metadata.Entry
		must(t, x.ReadDir(root, after, func(e metadata.Entry) bool {
			batch = append(batch, e)
			return true
		}))
		if len(batch) == 0 {
			break
		} else if len(batch) > stepRecords {
			t.Fatalf("one call offered %d entries", len(batch))
		}
		for _, e := range batch {
			seen[e.Name]++
			switch after = e.Cookie; {
			case e.Type == syscall.S_IFDIR:
			case after%3 == 0:
				must(t, x.Rename(root, e.Name, root, "renamed "+e.Name, 0))
			case after%3 == 1:
				x.file(root, "new")
				must(t, x.Rename(root, "new", root, e.Name, 0))
			default:
				must(t, x.Unlink(root, e.Name))
			}
		}
	}
	for i := range count {
		if seen[fmt.Sprint(i)] != 1 || len(seen) != count+2 {
			t.Fatalf("%d was listed %d times, among %d names", i, seen[fmt.Sprint(i)], len(seen))
		}
	}
}

func TestNumbersAndCookiesLastAndAreNotReused(t *testing.T) {
	x := newFixture(t)
	for _, name := range []string{"z", "\xff\n", strings.Repeat("n", 255), "last"} {
		x.file(root, name)
	}
	before := x.entries(root)
	must(t, x.Unlink(root, "last"))
	x.reopen(rebuild.Options{})
	x.file(root, "last")
	after := x.entries(root)
	if !slices.Equal(after[:3], before[:3]) || after[0].Name != "z" || after[3].Ino <= before[3].Ino || after[3].Cookie <= before[3].Cookie {
		t.Fatalf("%v became %v", before, after)
	}
}

func TestReadDirPlusHoldsOnlyWhatIsAccepted(t *testing.T) {
	x := newFixture(t)
	accepted, refused := x.file(root, "accepted"), x.file(root, "refused")
	must(t, x.ReadDirPlus(root, 0, func(e metadata.Entry, n metadata.Inode) bool { return n.Ino != refused }))
	x.removeAll(root)
	must(t, errOf(x.GetAttr(accepted)))
	wantErr(t, "the refused file", errOf(x.GetAttr(refused)), syscall.ESTALE)
}

func TestDotDotFollowsARename(t *testing.T) {
	x := newFixture(t)
	moved, parent := x.dir(root, "moved"), x.dir(root, "parent")
	must(t, x.Rename(root, "moved", parent, "moved", 0))
	if n, err := x.Lookup(moved, ".."); n.Ino != parent {
		t.Fatalf("got %d, %v; want %d", n.Ino, err, parent)
	}
}
