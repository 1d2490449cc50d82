package array

import (
	"testing"
	"testing/synctest"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

func TestSizeClassesFitClosely(t *testing.T) {
	capacities := make(map[int]int)
	for size := BlockSize; size <= maxPooledSize; size += BlockSize {
		class, capacity := classOf(size)
		if known := capacities[class]; capacity < size || 2*capacity > 3*size || class >= sizeClasses || known != 0 && known != capacity {
			t.Fatalf("%d bytes: class %d of %d bytes", size, class, capacity)
		}
		capacities[class] = capacity
	}
}

func TestBuffersAreAlignedApartAndCounted(t *testing.T) {
	before := BufferBytesInUse()
	var held []*Buffer
	for i, size := range []int{0, 1, 1, 5000, 12 << 10, 12 << 10, 384 << 10, 384 << 10, 3 << 20, maxPooledSize + 1} {
		b := NewBuffer(size)
		if len(b.Bytes()) != size || misalignment(b.memory, BlockSize) != 0 {
			t.Fatalf("a buffer of %d bytes has %d at %p", size, len(b.Bytes()), b.memory)
		}
		for at := 0; at < size; at += BlockSize {
			b.Bytes()[at] = byte(i)
		}
		b.Retain()
		b.Release()
		held = append(held, b)
	}
	if BufferBytesInUse()-before < maxPooledSize {
		t.Error("held buffers are not counted")
	}
	for i, b := range held {
		for at := 0; at < b.size; at += BlockSize {
			if b.Bytes()[at] != byte(i) {
				t.Fatalf("buffer %d overlaps another", i)
			}
		}
		b.Release()
	}
	if left := BufferBytesInUse() - before; left != 0 {
		t.Errorf("%d bytes are still in use", left)
	}
}

func TestReleasedBufferPanics(t *testing.T) {
	for name, misuse := range map[string]func(*Buffer){"Release": (*Buffer).Release, "Retain": (*Buffer).Retain} {
		func() {
			defer func() {
				if recover() == nil {
					t.Errorf("%s after the last release did not panic", name)
				}
			}()
			b := NewBuffer(1)
			b.Release()
			misuse(b)
		}()
	}
}

func residentBytes(t *testing.T, memory []byte) (n int) {
	pages := make([]byte, len(memory)/unix.Getpagesize())
	if _, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&memory[0])), uintptr(len(memory)), uintptr(unsafe.Pointer(&pages[0]))); errno != 0 {
		t.Fatal(errno)
	}
	for _, page := range pages {
		n += int(page&1) * unix.Getpagesize()
	}
	return n
}

func TestIdleMemoryGoesBackToTheSystem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size, burst = 2 << 20, idleLimit + 8<<20
		var pool bufferPool
		all := map[*Buffer]bool{}
		use := func(size int) {
			var held []*Buffer
			for range burst / size {
				b, _ := pool.get(size)
				pool.inUse.Add(int64(size))
				clear(b.memory)
				held, all[b] = append(held, b), true
			}
			for _, b := range held {
				pool.inUse.Add(-int64(size))
				pool.put(b)
			}
		}
		require := func(when string, want int) {
			resident := 0
			for b := range all {
				resident += residentBytes(t, b.memory)
			}
			if resident != want {
				t.Errorf("%s, %d idle bytes are resident; want %d", when, resident, want)
			}
		}
		for range 3 {
			use(size)
			time.Sleep(idlePeriod * 3 / 4)
			require("between bursts", burst)
		}
		use(2 * size)
		require("after a burst of another size", burst)
		time.Sleep(3 * idlePeriod)
		require("at rest", idleLimit)
	})
}
