package rebuild

import (
	"fmt"
	"testing"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild/internal/tree"
)

func TestWalkMissesNoNameBesideAMalformedKey(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		const names = 1100
		for i := range names {
			b.mkdir(fmt.Sprintf("/d%d", i), "")
		}
		// A key that lacks its last byte reads as the cookie of the valid entry after it.
		b.update(func(tx *metadata.Tx) {
			for high := range byte(4) {
				key := metadata.AppendFileKey(nil, metadata.RootIno, metadata.KindListing)
				tx.Put(append(key, 0, 0, 0, 0, 0, 0, high+1), []byte("x"))
			}
		})
		seen := map[string]int{}
		b.must(tree.Walk(b.Context(), b.Meta, metadata.RootIno, func(n tree.Name) error {
			seen[n.Path()]++
			return nil
		}))
		for i := range names {
			if name := fmt.Sprintf("/d%d", i); seen[name] != 1 {
				b.Errorf("%s was visited %d times", name, seen[name])
			}
		}
	})
}
