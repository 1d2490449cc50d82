package stripe

import (
	"testing"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/placement"
)

func TestMetadataCopiesFollowWhatIsStored(t *testing.T) {
	onBench(t, shape{code: "rs:4+2", disks: 10, cell: 16 << 10}, 1, func(b *bench) {
		expect := func(when string, copies int) {
			t.Helper()
			if got := b.meta.Stats().Copies; got != copies {
				t.Fatalf("%s: %d copies, want %d", when, got, copies)
			}
		}
		b.write(1, 0, 100_000)
		b.must(b.meta.Checkpoint())
		p, err := placement.NewProfile("mirror:8", "", 0, b.array.ChunkSize())
		b.must(err)
		id, err := b.AddProfile(p)
		b.must(err)
		expect("with the profile unused", 4)
		b.reopen(false)
		expect("after a remount", 4)

		for range 2 {
			w, err := b.Write(id, b.random(1000), 0)
			b.must(err)
			if spare := b.meta.Spare(); spare != 8 {
				t.Fatalf("data that survives 7 losses was taken while the metadata survives %d", spare)
			}
			b.must(b.meta.Update(func(tx *metadata.Tx) error { b.Map(tx, 2, 0, w); return nil }))
			b.must(b.meta.Commit())
			b.crash()
			b.open(false)
			expect("with its data stored", 9)

			b.remove(2)
			expect("before the deletion is durable", 9)
			b.must(b.meta.Commit())
			expect("with its data gone", 4)
			b.must(b.meta.Checkpoint())
		}
		b.requireWhole()
	})
}
