package metadata_test

import (
	"testing"

	"github.com/ecfs/ecfs/internal/feature"
	"github.com/ecfs/ecfs/metadata"
)

func TestLabelsListAFeatureBeforeItsFirstRecordIsDurable(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		base := crashBase(t, metadata.Options{})
		for n, stored := 1, false; !stored; n++ {
			m := base.on(base.shelf.Clone(uint64(n)))
			m.mount()
			m.commit("old kind", "of record")
			if got := m.array.Features(); got != 0 {
				t.Fatalf("an array that uses nothing new lists %v", got.Names())
			}
			succeed(t, m.Update(func(tx *metadata.Tx) error {
				tx.Require(feature.All)
				tx.Put([]byte("new kind"), []byte("of record"))
				return nil
			}))
			m.shelf.CutPowerAfter(n)
			stored = m.Commit() == nil
			m.crash()
			m.mount(n%fixtureDisks, (n+1)%fixtureDisks)
			found, err := m.read()
			succeed(t, err)
			_, present := found["new kind"]
			if listed := m.array.Features(); stored && !present || present && listed != feature.All {
				t.Fatalf("after write %d: acknowledged %v, present %v, and the labels list %v", n, stored, present, listed.Names())
			}
			m.remount()
			if listed := m.array.Features(); present && listed != feature.All {
				t.Fatalf("a later mount lists %v", listed.Names())
			}
			m.unmount()
		}
	})
}
