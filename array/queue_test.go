package array_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
)

const hardDiskSeek = 32 * time.Millisecond

// hardDisk is an array of one slow spinning disk with chunks of 4 MiB.
func hardDisk(t *testing.T) (*array.Array, *simdisk.Disk) {
	shelf := simdisk.NewShelf(1, 1, 1024*mib)
	shelf.Disk(0).Spin(50e6, hardDiskSeek)
	a := createWith(t, shelf.Devices(), array.CreateOptions{ChunkSize: 4 * mib})
	// Park the head away from the first chunk, whatever was written last.
	check(t, a.Do(read(array.Foreground, 100, 0, block))[0])
	shelf.ResetCounters()
	return a, shelf.Disk(0)
}

func read(class array.Class, index uint32, off int64, n int) *array.Request {
	r := request(array.Read, array.Chunk{Index: index}, off, make([]byte, n))
	r.Class = class
	return r
}

// keepBusy has clients read scattered blocks until the test ends, and returns
// the count of their reads.
func keepBusy(t *testing.T, a *array.Array, class array.Class, clients int) *atomic.Int64 {
	var served atomic.Int64
	var running sync.WaitGroup
	for client := range clients {
		running.Go(func() {
			random := rand.New(rand.NewPCG(uint64(client), uint64(class)))
			for t.Context().Err() == nil {
				a.Do(read(class, uint32(random.Int64N(a.Disks()[0].Chunks)), 0, block))
				served.Add(1)
			}
		})
	}
	t.Cleanup(running.Wait)
	return &served
}

func TestHardDiskIsSweptInOrderWithLargeCalls(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, disk := hardDisk(t)
		data := pattern(3, 12*mib)
		for _, op := range []array.Op{array.Write, array.Read} {
			memory := slices.Clone(data)
			if op == array.Read {
				clear(memory)
			}
			var reqs []*array.Request
			for _, cell := range rand.New(rand.NewPCG(1, 1)).Perm(len(data) / (64 * kib)) {
				at := cell * 64 * kib
				r := request(op, array.Chunk{Index: uint32(at / (4 * mib))}, int64(at%(4*mib)), memory[at:at+64*kib])
				r.Class = array.Ahead
				reqs = append(reqs, r)
			}
			check(t, errors.Join(a.Do(reqs...)...))
			equal(t, "same bytes", bytes.Equal(memory, data), true)
		}
		equal(t, "I/O", disk.Counters(), simdisk.Counters{Reads: 6, Writes: 24, Seeks: 2, ReadBytes: 12 * mib, WrittenBytes: 12 * mib})
	})
}

func TestLeadingRequestIsServedAsTheSweepReachesItsChunk(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, _ := hardDisk(t)
		var mu sync.Mutex
		var order []string
		named := func(name string, index uint32, off int64, leads bool) *array.Request {
			r := read(array.Ahead, index, off, block)
			r.Leads, r.Done = leads, func(error) {
				mu.Lock()
				defer mu.Unlock()
				order = append(order, name)
			}
			return r
		}
		// The second of these leaves the head at the very start of the leader's chunk.
		for _, previous := range []int64{0, 4*mib - block} {
			order = nil
			check(t, errors.Join(a.Do(named("next", 2, mib, false), named("data", 1, mib, false), named("leader", 1, 3*mib, true), named("previous", 0, previous, false))...))
			equal(t, "order", strings.Join(order, " "), "previous leader data next")
		}
	})
}

func TestOnlyHardDisksReadThroughGaps(t *testing.T) {
	simulate(t, func(t *testing.T) {
		spinning, disk := hardDisk(t)
		solid, shelf := create(t, 1)
		data := pattern(1, 256*kib)
		for _, a := range []*array.Array{spinning, solid} {
			check(t, write(a, array.Chunk{}, data))
			shelf.ResetCounters()
			reqs := []*array.Request{read(0, 0, 128*kib, block), read(0, 0, block, block), read(0, 0, 0, block)}
			check(t, errors.Join(a.Do(reqs...)...))
			for _, r := range reqs {
				equal(t, "same bytes", bytes.Equal(r.Data[0], data[r.Offset:][:block]), true)
			}
		}
		equal(t, "reads of the hard disk", disk.Counters().Reads, 1)
		equal(t, "reads of the other", shelf.Counters().Reads, 2)
		equal(t, "their bytes", shelf.Counters().ReadBytes, 3*block)
	})
}

func TestBadSectorFailsOnlyItsRequest(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, disk := hardDisk(t)
		data := pattern(1, 8*block)
		check(t, write(a, array.Chunk{}, data))
		disk.BadSectorAt(simdisk.ChunkOffset(a, array.Chunk{}) + block)
		disk.BadSectorAt(simdisk.ChunkOffset(a, array.Chunk{}) + 4*block)
		last := read(0, 0, 6*block, block)
		errs := a.Do(read(0, 0, 0, block), read(0, 0, block, block), last)
		check(t, errors.Join(errs[0], errs[2]))
		refused(t, errs[1], syscall.EIO, "/sim/0")
		equal(t, "same bytes", bytes.Equal(last.Data[0], data[6*block:7*block]), true)
		equal(t, "state", states(a), "online")
		equal(t, "read errors", a.Disks()[0].ReadErrors, 1)
	})
}

func TestForegroundOvertakesALongQueue(t *testing.T) {
	for _, class := range []array.Class{array.Ahead, array.Background} {
		simulate(t, func(t *testing.T) {
			a, _ := hardDisk(t)
			keepBusy(t, a, class, 50)
			time.Sleep(time.Second)
			for i := range 10 {
				start := time.Now()
				check(t, a.Do(read(array.Foreground, uint32(i*7), 0, block))[0])
				if took := time.Since(start); took > 4*hardDiskSeek {
					t.Errorf("a foreground read behind class %d took %v", class, took)
				}
			}
		})
	}
}

func TestNoClassStarves(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, _ := hardDisk(t)
		foreground, ahead, background := keepBusy(t, a, array.Foreground, 8), keepBusy(t, a, array.Ahead, 8), keepBusy(t, a, array.Background, 8)
		time.Sleep(20 * time.Second)
		if f, h, b := foreground.Load(), ahead.Load(), background.Load(); f < 2*(h+b) || h < 50 || b < 50 {
			t.Errorf("served %d foreground, %d ahead and %d background", f, h, b)
		}
	})
}

func TestBackgroundYieldsToOneReaderAndThenTakesTheDisk(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, _ := hardDisk(t)
		background := keepBusy(t, a, array.Background, 4)
		for i := range 100 {
			a.Do(read(array.Foreground, uint32(i), 0, block))
			time.Sleep(time.Millisecond)
		}
		beside := background.Load()
		time.Sleep(100 * hardDiskSeek)
		if alone := background.Load() - beside; beside > 25 || alone < 95 {
			t.Errorf("background got %d turns beside 100 reads, and %d of 100 alone", beside, alone)
		}
	})
}

func TestStreamDoesNotStarveWhatLiesBehindIt(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, _ := hardDisk(t)
		var stream []*array.Request
		for i := range uint32(200) {
			stream = append(stream, read(array.Foreground, 10+i, 0, block))
		}
		a.Submit(stream[:5]...)
		time.Sleep(time.Millisecond)
		start, took := time.Now(), make(chan time.Duration, 1)
		behind := read(array.Foreground, 0, 0, block)
		behind.Done = func(error) { took <- time.Since(start) }
		a.Submit(behind)
		a.Do(stream[5:]...)
		if wait := <-took; wait > time.Second {
			t.Errorf("the read behind the head waited %v", wait)
		}
	})
}

func TestOnlyFlushedWritesAreSureToLast(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 3)
		data := pattern(1, 16*block)
		shelf.ResetCounters()
		check(t, write(a, array.Chunk{Disk: 0}, data))
		check(t, a.Do(request(array.Write, array.Chunk{Disk: 1}, 0, data))[0])
		a.FlushWritten()
		a.FlushWritten()
		equal(t, "flushes", shelf.Counters().Flushes, 2)
		check(t, a.Do(request(array.Write, array.Chunk{Disk: 2}, 0, data))[0])

		lost := 0
		for seed := range uint64(10) {
			after := shelf.Clone(seed)
			after.CutPower()
			for i, disk := range after.Disks() {
				kept := bytes.Equal(disk.Peek(simdisk.ChunkOffset(a, array.Chunk{}), len(data)), data)
				if !kept && i < 2 {
					t.Fatalf("disk %d lost a flushed write", i)
				} else if !kept {
					lost++
				}
			}
		}
		equal(t, "an unflushed write was ever lost", lost > 0, true)
	})
}

func TestBadRequestsAreRefused(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 1)
		past := uint32(a.Disks()[0].Chunks)
		for _, err := range a.Do(read(0, 0, 512, block), read(0, 0, 0, 100), read(0, 0, -block, block),
			read(0, 0, a.ChunkSize()-block, 2*block), read(0, past, 0, block), read(7, 0, 0, block)) {
			refused(t, err, array.ErrInvalid)
		}
		refused(t, write(a, array.Chunk{Disk: 9}, nil), array.ErrDiskGone)
		check(t, a.Close())
		refused(t, write(a, array.Chunk{}, nil), array.ErrDiskGone)
		refused(t, a.Publish(nil), array.ErrClosed)

		shelf.ResetCounters()
		a, err := array.Assemble(shelf.Devices(), array.Options{ReadOnly: true})
		check(t, err)
		_, allocation := a.Allocate(array.Want{Count: 1})
		_, repair := a.CheckLabels(true)
		for _, err := range []error{write(a, array.Chunk{}, pattern(0, block)), a.Publish(nil), a.SetLeaving(0, true), allocation, repair} {
			refused(t, err, array.ErrReadOnly)
		}
		a.CountChecksumError(0)
		check(t, a.Close())
		equal(t, "writes", shelf.Counters().Writes, 0)
	})
}

func TestEveryRequestEndsOnceWhateverFails(t *testing.T) {
	for seed := range uint64(20) {
		simulate(t, func(t *testing.T) {
			shelf := simdisk.NewShelf(seed, 3, diskSize)
			shelf.Disk(0).Spin(200e6, time.Millisecond)
			shelf.Disk(1).Slow(time.Millisecond)
			a := createWith(t, shelf.Devices(), array.CreateOptions{})
			random := rand.New(rand.NewPCG(seed, 3))
			ends := make([]atomic.Int32, 400)
			for i := range ends {
				buffer := array.NewBuffer(2 * block)
				a.Submit(&array.Request{
					Op: array.Op(random.IntN(4)), Class: array.Class(random.IntN(3)),
					Chunk: array.Chunk{Disk: array.DiskID(random.IntN(3))}, Offset: random.Int64N(30) * 2 * block,
					Data: [][]byte{buffer.Bytes()}, Hold: []*array.Buffer{buffer}, Done: func(error) { ends[i].Add(1) },
				})
				buffer.Release()
				switch disk := shelf.Disk(random.IntN(3)); random.IntN(100) {
				case 0:
					disk.Pull()
				case 1:
					disk.Hang()
				case 2, 3, 4:
					disk.Plug()
					a.Rescan()
				case 5, 6, 7, 8, 9:
					time.Sleep(3 * time.Millisecond)
				}
			}
			if seed%2 == 0 {
				time.Sleep(time.Minute)
			} else {
				check(t, a.Close())
			}
			for range 2 {
				synctest.Wait()
				for i := range ends {
					equal(t, "calls of Done", ends[i].Load(), 1)
				}
				shelf.CutPower()
			}
		})
	}
}
