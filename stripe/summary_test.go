package stripe

import (
	"bytes"
	"context"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/summary"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

func (b *bench) update(change func(*metadata.Tx)) {
	b.t.Helper()
	b.must(b.meta.Update(func(tx *metadata.Tx) error { change(tx); return nil }))
}

func (b *bench) hasSummary() (complete bool) {
	b.must(b.meta.View(func(tx *metadata.Tx) error {
		reach, _ := summary.Reach(tx)
		complete = reach == summary.Complete
		return nil
	}))
	return complete
}

// summarized leaves segments of several fullnesses, and a summary of them.
func (b *bench) summarized() {
	for ino := range uint64(8) {
		b.write(ino+1, 0, 100_000*int(8-ino))
		b.must(b.SealOpen())
	}
	b.update(summary.Begin)
	if b.reopen(false); !b.hasSummary() {
		b.t.Fatal("the mount did not complete the summary")
	}
}

// A mountedView is what a mount has learnt of the segments.
type mountedView struct {
	Redundancy Redundancy
	Space      Space
	Free       []int64
	Emptiest   []SegmentID
}

func (b *bench) mountedView() mountedView {
	v := mountedView{Redundancy: b.Redundancy(), Space: b.Space(0), Emptiest: b.emptiest(0.5, 100)}
	for _, d := range b.array.Disks() {
		v.Free = append(v.Free, d.Free)
	}
	return v
}

func (b *bench) emptiest(fullest float64, limit int) (ids []SegmentID) {
	found, err := b.Emptiest(context.Background(), fullest, limit, func(SegmentID) bool { return true })
	b.must(err)
	for _, seg := range found {
		ids = append(ids, seg.ID)
	}
	return ids
}

// summaryRecord returns the first record of a kind.
func summaryRecord(tx *metadata.Tx, kind byte) (key, value []byte) {
	key, value, _ = tx.Ceiling([]byte{byte(metadata.TableSummary), kind})
	return bytes.Clone(key), bytes.Clone(value)
}

func TestASmallArrayKeepsNoSummary(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		b.write(1, 0, 3<<20)
		b.reopen(false)
		b.update(func(tx *metadata.Tx) {
			if !summary.Empty(tx) {
				t.Error("it has records that the first release does not know")
			}
		})
	})
}

func TestTheSummaryTellsWhatAWalkDoes(t *testing.T) {
	for _, sh := range []shape{{code: "rs:4+2", disks: 8, cell: 16 << 10}, {code: "lrc:4+2+1", layout: "standard", disks: 8, cell: 16 << 10}} {
		onBench(t, sh, 1, func(b *bench) {
			b.summarized()
			b.reopen(false, 2)
			b.write(20, 0, 3<<20)
			b.punch(1, 1000, 700_000)
			b.remove(2)
			b.must(b.meta.Commit())
			b.crash()
			absences := [][]int{nil, {0}, {1}, {2}, {5}, {7}, {0, 2}}
			var told []mountedView
			for _, without := range absences {
				b.reopen(true, without...)
				told = append(told, b.mountedView())
			}
			if told[0].Redundancy.Degraded+told[1].Redundancy.Degraded == 0 || len(told[0].Emptiest) == 0 {
				t.Fatalf("nothing to compare: %+v", told)
			}
			for i, without := range absences {
				b.reopen(true, without...)
				b.walkInstead()
				if walked := b.mountedView(); !reflect.DeepEqual(told[i], walked) {
					t.Errorf("%s without %v: the summary gives %+v, and a walk %+v", sh.code, without, told[i], walked)
				}
			}
			b.reopen(false)
			b.resync()
			b.requireWhole()
		})
	}
}

func TestASearchSeesChangesBeforeTheirCommit(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		b.summarized()
		b.punch(1, 10, 800_000)
		b.remove(8)
		for range 2 {
			if got := b.emptiest(0.25, 5); !slices.Equal(got, []SegmentID{1, 7}) {
				t.Errorf("the emptiest are %v", got)
			}
			b.must(b.meta.Commit())
		}
	})
}

func TestAMountWithASummaryReadsNoSettledSegment(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		b.summarized()
		var key keys.Buffer
		b.update(func(tx *metadata.Tx) { tx.Put(key.Segment(metadata.TableSegments, 3), []byte("nonsense")) })
		if b.reopen(true); b.Redundancy().Invalid != 0 {
			t.Error("the mount read the record")
		}
		if b.walkInstead(); b.Redundancy().Invalid != 1 {
			t.Error("a walk misses the record")
		}
	})
}

func TestAWrongSummaryCostsNoData(t *testing.T) {
	drop := func(kind byte) func(*metadata.Tx) {
		return func(tx *metadata.Tx) { key, _ := summaryRecord(tx, kind); tx.Delete(key) }
	}
	for name, c := range map[string]struct {
		spoil   func(*metadata.Tx)
		refused bool // by the mount
	}{
		"no bitmap": {drop(1), true},
		"no tally":  {drop(2), true},
		"unlisted":  {drop(3), false},
		"listed as unsettled": {func(tx *metadata.Tx) {
			tx.Put([]byte{byte(metadata.TableSummary), 4, 0, 0, 0, 0, 0, 0, 0, 1}, nil)
		}, true},
		"a chunk past the disk": {func(tx *metadata.Tx) {
			key, value := summaryRecord(tx, 1)
			value[0] &= value[0] - 1
			value[100] = 1
			tx.Put(key, value)
		}, true},
	} {
		t.Run(name, func(t *testing.T) {
			onBench(t, plain, 1, func(b *bench) {
				b.summarized()
				b.update(c.spoil)
				b.reopen(true)
				problems, err := b.Audit(context.Background(), false)
				if b.must(err); len(problems) != 1 || strings.Contains(problems[0].Detail, "refused") != c.refused {
					t.Fatalf("the audit gave %+v", problems)
				}
				b.reopen(false)
				b.write(30, 0, 4<<20)
				problems, err = b.Audit(context.Background(), true)
				if b.must(err); len(problems) != 1 || !problems[0].Repaired {
					t.Fatalf("the repair gave %+v", problems)
				}
				if b.reopen(false); !b.hasSummary() {
					t.Error("the summary was not made again")
				}
				b.requireWhole()
			})
		})
	}
}

func TestFsckBelievesNoBitmap(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		b.summarized()
		lowest := array.Chunk{Index: 64}
		for _, seg := range b.segments() {
			for _, slot := range seg.Slots {
				if slot.Chunk.Disk == 0 {
					lowest.Index = min(lowest.Index, slot.Chunk.Index)
				}
			}
		}
		// The count stays right, so only a walk can tell.
		b.update(func(tx *metadata.Tx) {
			key, value := summaryRecord(tx, 1)
			value[lowest.Index/8] &^= 1 << (lowest.Index % 8)
			value[10] = 1
			tx.Put(key, value)
		})
		b.reopen(true)
		b.reload(func(a *array.Array, m *metadata.Store) (*Store, error) {
			return OpenToCheck(a, m, Options{ReadOnly: true})
		})
		if b.array.Claim(lowest) == nil {
			t.Error("a segment's chunk is free")
		}
		problems, err := b.Audit(context.Background(), false)
		if b.must(err); len(problems) != 1 || !strings.Contains(problems[0].Detail, "other chunks") {
			t.Errorf("the audit gave %+v", problems)
		}
	})
}

// reload opens the stores of a read-only array again.
func (b *bench) reload(openStore func(*array.Array, *metadata.Store) (*Store, error)) {
	a := b.array
	b.must(errors.Join(b.Close(), b.meta.Close()))
	a.ForgetClaims()
	m, err := metadata.Open(a, metadata.Options{ReadOnly: true})
	b.must(err)
	b.Store, err = openStore(a, m)
	b.must(err)
}

// walkInstead reloads a read-only store as if it had no summary.
func (b *bench) walkInstead() {
	b.reload(func(a *array.Array, m *metadata.Store) (*Store, error) {
		return open(a, m, Options{ReadOnly: true}, catalog.Distrust{Refusal: errors.New("the test wants a walk")})
	})
}
