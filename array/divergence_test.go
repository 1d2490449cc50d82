package array_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
)

// family is the tree of all anchors that the parts of an array have published.
type family struct {
	parent       map[string]string
	acknowledged map[array.DiskID]string // the last that each disk took part in
}

func (f *family) publish(a *array.Array) {
	anchor := strconv.Itoa(len(f.parent))
	f.parent[anchor] = string(a.Anchor())
	if a.Publish([]byte(anchor)) != nil {
		return
	}
	for _, d := range a.Disks() {
		if d.State == array.Online {
			f.acknowledged[d.ID] = anchor
		}
	}
}

// requireNothingLost fails if a disk in service acknowledged an anchor from which the array's does not descend.
func (f *family) requireNothingLost(t *testing.T, story string, a *array.Array) {
	t.Helper()
	for _, d := range a.Disks() {
		want, anchor := f.acknowledged[d.ID], string(a.Anchor())
		for anchor != want && anchor != "" {
			anchor = f.parent[anchor]
		}
		if d.State == array.Online && anchor != want {
			t.Fatalf("%s: disk %d acknowledged %q, and serves %q; parents %v", story, d.ID, want, a.Anchor(), f.parent)
		}
	}
}

// Any few disks are mounted and written, others return to them, and the power fails at any write.
func TestNoAcceptedDiskLosesWhatItAcknowledged(t *testing.T) {
	simulate(t, func(t *testing.T) {
		refusals := 0
		for seed := range seeds(3 * *historySeeds) {
			random := rand.New(rand.NewPCG(seed, 3))
			disks := 3 + random.IntN(3)
			shelf := simdisk.NewShelf(seed, disks, 4*mib)
			check(t, createWith(t, shelf.Devices(), array.CreateOptions{}).Close())
			f := &family{make(map[string]string), make(map[array.DiskID]string)}
			for mount := range 8 {
				story := fmt.Sprintf("seed %d, mount %d", seed, mount)
				absent := random.Perm(disks)[:max(random.IntN(disks), random.IntN(disks))]
				a, err := array.Assemble(shelf.Devices(absent...), array.Options{})
				if errors.Is(err, array.ErrDiverged) {
					refusals++
					continue
				}
				check(t, err)
				t.Cleanup(func() { a.Close() })
				f.requireNothingLost(t, story, a)
				for range 1 + random.IntN(3) {
					if random.IntN(2) == 0 {
						shelf.CutPowerAfter(1 + random.IntN(4*(disks-len(absent)+1)))
					}
					if len(absent) > 0 && random.IntN(2) == 0 {
						_, _ = a.Attach(shelf.Disk(absent[0]).Device())
						absent = absent[1:]
					} else {
						f.publish(a)
					}
					f.requireNothingLost(t, story, a)
				}
				shelf.CutPower()
				check(t, a.Close())
				shelf.RestorePower()
			}
		}
		if refusals == 0 {
			t.Error("no history diverged")
		}
	})
}
