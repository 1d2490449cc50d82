package stripe

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"testing"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/placement"
)

// cleanOnDemand gives the store a reclaimer that takes the emptiest segment,
// and fails the test if it is called more than so often.
func (b *bench) cleanOnDemand(most int) {
	b.SetReclaimer(func() bool {
		if most--; most < 0 {
			b.t.Error("cleaning goes on and on")
			return false
		}
		victims := slices.DeleteFunc(b.segments(), func(seg Segment) bool {
			return !seg.Sealed || seg.Live == 0 || seg.Live > seg.Bytes-seg.Bytes/128
		})
		if len(victims) == 0 {
			return false
		}
		emptiest := slices.MinFunc(victims, func(a, b Segment) int { return cmp.Compare(a.Live, b.Live) })
		_, err := b.Relocate(context.Background(), emptiest.ID, nil)
		return err == nil
	})
}

// fillUp writes files of one size, numbered from first, until the array is full.
func (b *bench) fillUp(first uint64, size int) (next uint64) {
	b.t.Helper()
	for next = first; ; next++ {
		if err := b.tryWrite(next, 0, b.random(size)); errors.Is(err, ErrNoSpace) {
			return next
		} else if err != nil {
			b.t.Fatal(err)
		}
	}
}

// nameKey is in a table that the stripe store does not know.
func nameKey(i uint64) []byte { return binary.BigEndian.AppendUint64([]byte{0xf0}, i) }

func TestCleaningAFullArrayWinsBackPadding(t *testing.T) {
	onBench(t, shape{code: "rs:4+2", disks: 6, cell: 4 << 10, chunk: 1 << 20, size: 13 << 20}, 1, func(b *bench) {
		// Each file is followed by nearly a cell of padding, which is 1/65 of the array.
		const size = 64*4<<10 + 1
		next := b.fillUp(1, size)
		b.must(b.meta.Commit())
		b.cleanOnDemand(2 * len(b.segments()))
		b.fillUp(next, 2000)
		if space := b.Space(0); space.Available > space.Total/128 {
			t.Errorf("the array is full at %+v", space)
		}
		b.requireWhole()
	})
}

func TestMetadataLeavesTheCleanerItsRoom(t *testing.T) {
	for _, sh := range []shape{
		{code: "rs:4+2", disks: 6, cell: 16 << 10, size: 10 << 20},
		{code: "rs:2+2", disks: 4, cell: 16 << 10, size: 10 << 20},
	} {
		onBench(t, sh, 1, func(b *bench) {
			names := uint64(0)
			addName := func() {
				names++
				b.must(b.meta.Update(func(tx *metadata.Tx) error {
					tx.Put(nameKey(names), make([]byte, 2000))
					return nil
				}))
			}
			const size = 50_000
			next := b.fillUp(1, size)
			for b.Admit() == nil {
				addName()
			}
			for ino := uint64(1); ino < next; ino += 2 {
				b.remove(ino)
			}
			b.cleanOnDemand(1000)
			if added := b.fillUp(next, size) - next; added < next/4 {
				t.Errorf("%s: %d files fitted in the place of %d", sh.code, added, next/2)
			}
			b.requireWhole()
		})
	}
}

func TestAnOpenStripeOfManyChunksDoesNotStopAFullArray(t *testing.T) {
	onBench(t, shape{code: "rs:10+1", disks: 11, cell: 240 << 10, size: 5 << 20}, 1, func(b *bench) {
		// Little can be borrowed from the data's reserve, if the copies are as wide as it is.
		b.meta.SetCopies(11)
		size := int(b.catalog.Profiles.Get(0).StripeBytes)
		next := b.fillUp(1, size)
		b.remove(1)
		b.write(next, 0, size-1)
		b.must(b.meta.Commit())
		b.must(b.meta.Checkpoint())
		b.crash()
		b.open(false)
		b.requireWhole()
	})
}

func TestAFullArrayGivesBackTheSpaceOfDeletedMetadata(t *testing.T) {
	onBench(t, shape{code: "rs:4+2", disks: 6, cell: 16 << 10, size: 10 << 20}, 1, func(b *bench) {
		eachName := func(change func(tx *metadata.Tx, key []byte)) {
			for i := range uint64(600) {
				b.must(b.meta.Update(func(tx *metadata.Tx) error { change(tx, nameKey(i)); return nil }))
			}
			b.must(b.meta.Commit())
		}
		eachName(func(tx *metadata.Tx, key []byte) { tx.Put(key, make([]byte, 2000)) })
		b.must(b.meta.Checkpoint())
		next := b.fillUp(1, 500_000)
		eachName(func(tx *metadata.Tx, key []byte) { tx.Delete(key) })
		b.fillUp(next, 500_000)
		if stats := b.meta.Stats(); stats.Sets > 3 {
			t.Fatalf("a write found no room while %d bytes of metadata held %d sets", stats.Bytes, stats.Sets)
		}
	})
}

func TestCleaningEndsWhereCommitsWasteWhatItWins(t *testing.T) {
	onBench(t, shape{code: "rs:10+1", disks: 11, cell: 200 << 10, size: 5 << 20}, 1, func(b *bench) {
		b.meta.SetCopies(11)
		size := int(b.catalog.Profiles.Get(0).StripeBytes)
		next := b.fillUp(1, size)
		b.punch(1, 0, int64(size)/8)
		b.cleanOnDemand(20)
		if err := b.tryWrite(next, 0, b.random(size)); !errors.Is(err, ErrNoSpace) {
			t.Fatalf("a write of more than is free gave %v", err)
		}
		b.requireWhole()
	})
}

func TestAFullArrayGivesBackTheOpenSegmentOfAnotherProfile(t *testing.T) {
	onBench(t, shape{code: "rs:4+2", disks: 6, cell: 16 << 10, size: 6 << 20}, 1, func(b *bench) {
		p, err := placement.NewProfile("rs:3+3", "", 0, b.array.ChunkSize())
		b.must(err)
		id, err := b.AddProfile(p)
		b.must(err)
		w, err := b.Write(id, b.random(1000), 0)
		b.must(err)
		b.must(b.meta.Update(func(tx *metadata.Tx) error { b.Map(tx, 1, 0, w); return nil }))
		next := b.fillUp(2, 50_000)
		b.remove(1)
		promised := b.Space(0).Available
		if added := int64(b.fillUp(next, 50_000)-next) * 50_000; added < promised*3/4 || promised == 0 {
			t.Fatalf("%d bytes fitted of the %d promised", added, promised)
		}
		b.requireWhole()
	})
}
