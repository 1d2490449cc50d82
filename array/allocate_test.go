package array_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
)

func sized(t testing.TB, sizes ...int64) *array.Array {
	shelf := simdisk.NewShelf(1, 0, 0)
	for _, size := range sizes {
		shelf.Add(size)
	}
	return createWith(t, shelf.Devices(), array.CreateOptions{})
}

func allocate(t *testing.T, a *array.Array, w array.Want) (disks []array.DiskID) {
	t.Helper()
	chunks, err := a.Allocate(w)
	check(t, err)
	for _, c := range chunks {
		disks = append(disks, c.Disk)
	}
	return disks
}

func sorted(disks []array.DiskID) string { return fmt.Sprint(slices.Sorted(slices.Values(disks))) }

func TestLabelsCostOneChunk(t *testing.T) {
	for size, chunk := range map[int64]int64{256 * mib: 2 * mib, 512 * mib: 4 * mib, 1000 * mib: 4 * mib, 30e12: 16 * mib} {
		a := sized(t, size, 2*size)
		equal(t, "chunk size", a.ChunkSize(), chunk)
		if lost := size/chunk - a.Disks()[0].Chunks; lost > 1 {
			t.Errorf("a disk of %d bytes loses %d chunks", size, lost)
		}
	}
}

func TestMixedSizesFillToWhatFitPromised(t *testing.T) {
	a := sized(t, 1024*mib, 1024*mib, 512*mib, 512*mib, 512*mib, 256*mib, 256*mib)
	promised := a.Fit(4)
	for range promised {
		allocate(t, a, array.Want{Count: 4})
	}
	_, err := a.Allocate(array.Want{Count: 4})
	refused(t, err, array.ErrNoSpace)
	// The two large disks are in every set, and the others fill its two other places.
	equal(t, "sets", promised, (3*255+2*127)/2)
}

func TestLowestFreeChunkIsTaken(t *testing.T) {
	a := sized(t, 30e12)
	const claimed = 300_000
	for i := range uint32(claimed) {
		check(t, a.Claim(array.Chunk{Index: i}))
	}
	refused(t, a.Claim(array.Chunk{Index: 5}), array.ErrInvalid, "twice")
	refused(t, a.Claim(array.Chunk{Index: uint32(a.Disks()[0].Chunks)}), array.ErrInvalid)
	refused(t, a.Claim(array.Chunk{Disk: 1}), array.ErrInvalid)

	freed := rand.New(rand.NewPCG(1, 1)).Perm(claimed)[:500]
	for _, i := range freed {
		a.Release(array.Chunk{Index: uint32(i)}, array.Chunk{Index: uint32(i)})
	}
	equal(t, "free", a.Disks()[0].Free, a.Disks()[0].Chunks-claimed+500)
	slices.Sort(freed)
	for _, want := range append(freed, claimed, claimed+1) {
		chunks, err := a.Allocate(array.Want{Count: 1})
		check(t, err)
		equal(t, "index", int(chunks[0].Index), want)
	}
}

func TestWantNarrowsTheDisks(t *testing.T) {
	a, shelf := create(t, 6)
	a = remount(t, a, shelf, 0)
	check(t, errors.Join(a.SetLeaving(1, true), a.SetRisk(4, array.RiskHigh, true), a.SetRisk(2, array.RiskVeryLow, true)))
	check(t, errors.Join(a.SetDomain(2, "left"), a.SetDomain(3, "left")))
	ids := func(ids ...array.DiskID) []array.DiskID { return ids }
	for range 10 {
		equal(t, "fewer", sorted(allocate(t, a, array.Want{Count: 6, Min: 1})), "[2 3 4 5]")
		equal(t, "absent last", sorted(allocate(t, a, array.Want{Count: 4, AllowAbsent: true})), "[2 3 4 5]")
		equal(t, "absent", sorted(allocate(t, a, array.Want{Count: 5, AllowAbsent: true})), "[0 2 3 4 5]")
		equal(t, "only", sorted(allocate(t, a, array.Want{Count: 1, Only: ids(3, 5), Avoid: ids(5)})), "[3]")
		equal(t, "beside", sorted(allocate(t, a, array.Want{Count: 2, Beside: ids(3), Tolerance: 1})), "[4 5]")
		byRisk := allocate(t, a, array.Want{Count: 4, ByRisk: true})
		equal(t, "by risk", fmt.Sprint(byRisk[0], byRisk[3]), "4 2")
	}
	_, err := a.Allocate(array.Want{Count: 5})
	refused(t, err, array.ErrNoSpace)
	equal(t, "fit of the online disks", a.Fit(4), a.Disks()[3].Free)
	equal(t, "fit with the absent one", a.Fit(5), a.Disks()[3].Free)
	equal(t, "fit with the leaving one", a.Fit(6), 0)
}

func TestReserveIsKept(t *testing.T) {
	a, _ := create(t, 4)
	var err error
	for err == nil {
		_, err = a.Allocate(array.Want{Count: 4, Keep: 4, KeepWidth: 3})
	}
	refused(t, err, array.ErrNoSpace, "reserve")
	equal(t, "sets left", a.Fit(3), 4)
	allocate(t, a, array.Want{Count: 3})
}
