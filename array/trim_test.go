package array_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
)

func trimmerOf(a *array.Array) array.Trimmer {
	return array.Trimmer{Array: a, Guard: func() error { return nil }}
}

// fillFirstDisk allocates and writes every free chunk of disk 0.
func fillFirstDisk(t *testing.T, a *array.Array, seed byte) (all []array.Chunk) {
	t.Helper()
	for range a.Disks()[0].Free {
		got, err := a.Allocate(array.Want{Count: 1, Only: []array.DiskID{0}})
		check(t, err)
		check(t, write(a, got[0], pattern(seed, block)))
		all = append(all, got[0])
	}
	return all
}

func TestTrimDiscardsExactlyTheFreeChunks(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		all, d := fillFirstDisk(t, a, 1), shelf.Disk(0)
		margins := func() []byte { return append(d.Peek(0, mib), d.Peek(diskSize-mib, mib)...) }
		before := margins()
		for _, c := range all {
			if c.Index%5 != 2 {
				a.Release(c)
			}
		}
		trimmed, err := trimmerOf(a).Trim(t.Context(), 0)
		check(t, err)
		equal(t, "bytes trimmed", trimmed, a.Disks()[0].Free*a.ChunkSize())
		for _, c := range all {
			equal(t, fmt.Sprint(c, " is kept"), bytes.Equal(d.Peek(simdisk.ChunkOffset(a, c), block), pattern(1, block)), c.Index%5 == 2)
		}
		equal(t, "the margins are kept", bytes.Equal(margins(), before), true)
	})
}

func TestEveryChunkCanBeAllocatedDuringSlowTrims(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		shelf.Disk(0).SlowDiscards(5 * time.Second)
		var trims sync.WaitGroup
		for range 2 {
			trims.Go(func() {
				if _, err := trimmerOf(a).Trim(t.Context(), 0); err != nil {
					t.Error(err)
				}
			})
		}
		time.Sleep(7 * time.Second)
		equal(t, "free chunks during a discard", a.Disks()[0].Free, a.Disks()[0].Chunks)
		all := fillFirstDisk(t, a, 2)
		trims.Wait()
		for _, c := range all {
			requireContent(t, a, c, pattern(2, block))
		}
	})
}

func TestSlowDiscardsFailNoDisk(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		shelf.Disk(0).SlowDiscards(8 * time.Second)
		_, err := trimmerOf(a).Trim(t.Context(), 0)
		check(t, err)
		equal(t, "states", states(a), "online online")
	})
}

func TestDiskWithHungDiscardCannotRejoin(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 3)
		shelf.Disk(0).SlowDiscards(time.Hour)
		_, err := trimmerOf(a).Trim(t.Context(), 0)
		refused(t, err, array.ErrDiskGone)
		equal(t, "disks taken back during the discard", len(rescan(a)), 0)
		time.Sleep(2 * time.Hour)
		equal(t, "disks taken back after it", len(rescan(a)), 1)
	})
}

func TestTrimStopsWithoutHarm(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		all := fillFirstDisk(t, a, 1)
		a.Release(all...)
		for refusal, want := range map[error]error{syscall.EOPNOTSUPP: errors.ErrUnsupported, syscall.EIO: syscall.EIO} {
			shelf.Disk(0).RefuseDiscards(refusal)
			_, err := trimmerOf(a).Trim(t.Context(), 0)
			refused(t, err, want)
		}
		shelf.Disk(0).RefuseDiscards(nil)
		_, err := array.Trimmer{Array: a, Guard: func() error { return array.ErrClosed }}.Trim(t.Context(), 0)
		refused(t, err, array.ErrClosed)
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		_, err = trimmerOf(a).Trim(ctx, 0)
		refused(t, err, context.Canceled)
		synctest.Wait()
		equal(t, "states", states(a), "online online")
		equal(t, "write errors", a.Disks()[0].WriteErrors, 0)
		requireContent(t, a, all[len(all)-1], pattern(1, block))
	})
}

func TestTrimmedImageKeepsItsReserve(t *testing.T) {
	const spares = 3
	image := blankImage(t, diskSize)
	a := createWith(t, open(t, making, image), array.CreateOptions{})
	backedChunks := func() int64 {
		var stat syscall.Stat_t
		check(t, syscall.Stat(image, &stat))
		return stat.Blocks * 512 / a.ChunkSize()
	}
	trim := func(spares int64) {
		trimmer := trimmerOf(a)
		trimmer.Spares = spares
		_, err := trimmer.Trim(t.Context(), 0)
		check(t, err)
	}
	all := fillFirstDisk(t, a, 1)
	full := backedChunks()
	// The host's own records may round either way.
	requireBacked := func(want int64) {
		t.Helper()
		if got := backedChunks() - (full - int64(len(all))); got < want-1 || got > want+1 {
			t.Errorf("%d chunks are backed, want %d", got, want)
		}
	}
	a.Release(all[1:]...)
	trim(spares)
	requireBacked(1 + spares)
	for _, c := range all[:1+spares] {
		requireContent(t, a, c, pattern(1, block))
	}

	// What a trim has given back is set aside again as the reserve moves on.
	trim(0)
	requireBacked(1)
	_, err := a.Allocate(array.Want{Count: 1, Keep: spares, KeepWidth: 1})
	check(t, err)
	requireBacked(2 + spares)
}
