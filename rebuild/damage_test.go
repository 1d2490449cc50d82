package rebuild

import (
	"fmt"
	"slices"
	"testing"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/stripe"
)

// spoil rots the first cells of a stripe, and returns what undoes that.
func (b *bench) spoil(seg stripe.Segment, stripe, cells int) (undo func()) {
	var undos []func()
	for cell := range cells {
		disk, at := b.cellAt(seg, stripe, cell)
		was := disk.Peek(at, 1)
		disk.RotAt(at)
		undos = append(undos, func() { disk.Poke(at, was) })
	}
	return func() {
		for _, undo := range undos {
			undo()
		}
	}
}

func (b *bench) expectGivenUp(want []string) {
	b.Helper()
	files, err := b.GiveUp(b.Context())
	if b.must(err); len(want) == 0 || !slices.Equal(pathsOf(files), want) {
		b.Fatalf("gave up %v, and %v were lost", files, want)
	}
	for _, name := range want {
		delete(b.files, name)
	}
}

func TestFileThatReadsAgainIsNoLongerDamaged(t *testing.T) {
	for _, scrub := range []bool{true, false} {
		onBench(t, "2+1", 3, func(b *bench) {
			for i := range 4 {
				b.write(fmt.Sprint("/f", i), 80*kib)
			}
			b.mount()
			undo := b.spoil(b.segments()[0], 2, 2)
			b.spoil(b.segments()[0], 35, 2)
			if r, _ := b.Scrub(b.Context(), nil); r.DamagedFileCount != 2 {
				b.Fatalf("%+v", r)
			}
			undo()
			if scrub {
				_, err := b.Scrub(b.Context(), nil)
				b.refused(err, ErrDataLost)
				b.mount()
				if got := pathsOf(b.Status().DamagedFiles); !slices.Equal(got, []string{"/f3"}) {
					b.Errorf("listed %v", got)
				}
			}
			b.open(Options{Salvage: true})
			b.expectGivenUp([]string{"/f3"})
			b.verify()
		})
	}
}

func TestGivingUpSparesWhatAStaleDiskStillHolds(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/early", 256*kib)
		b.must(b.Meta.Commit())
		b.shelf.Disk(0).Pull()
		b.write("/late", 512*kib)
		b.unmount()
		b.shelf.Disk(0).Plug()
		b.open(Options{Salvage: true}, 1, 2)
		b.expectGivenUp([]string{"/late"})
		b.verifyWithout(1, 2)
	})
}

func TestStatusIsNotHealthyWhileDamagedFilesAreBeingNamed(t *testing.T) {
	onBench(t, "2+1", 3, func(b *bench) {
		b.write("/a", mib)
		b.mount()
		b.spoil(b.segments()[0], 2, 2)
		b.read("/a")
		// As after a walk of a large tree.
		b.surveyor.notBefore = b.stores.Life.Began.AddDate(0, 0, 1)
		b.expect(Damaged, 1)
	})
}

func TestNoDiskLeavesWhileASegmentIsNotUnderstood(t *testing.T) {
	onBench(t, "2+1", 5, func(b *bench) {
		b.write("/a", 100*kib)
		b.mount()
		hosts := stores.DisksOf(b.segments()[0])
		b.update(func(tx *metadata.Tx) {
			tx.Put([]byte{byte(metadata.TableSegments), 0, 0, 0, 0, 0, 0, 0, 1}, []byte("junk"))
		})
		b.open(Options{}, int(hosts[0]))
		_, _ = b.Rebuild(b.Context(), RebuildOptions{}, nil)
		_, err := b.RemoveDisk(b.Context(), fmt.Sprint(hosts[1]), nil)
		if s := b.Status(); err == nil || len(s.Disks) != 5 {
			b.Errorf("%v, and %d disks are left", err, len(s.Disks))
		}
	})
}
