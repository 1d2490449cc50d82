package tree

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/metadata"
)

// heapNodes is as many as a check keeps in its own memory.
var heapNodes uint64 = 1 << 19

// reserveNodes returns an empty slice with room for the store's inodes. For many
// it is a mapping of a nameless file beside the index, which the kernel pages. If the
// counter was too low, or there is no such file, append moves them to the heap.
func reserveNodes(store *metadata.Store) (nodes []node, release func()) {
	var counters metadata.InodeCounters
	_ = store.Read(func(tx *metadata.Tx) error { counters, _ = tx.InodeCounters(); return nil })
	stats := store.Stats()
	if count := min(counters.Count, stats.Keys); count > heapNodes && stats.IndexPath != "" {
		count += count/8 + 1
		if mapped, err := mapScratch(stats.IndexPath, int64(count)*int64(unsafe.Sizeof(node{}))); err == nil {
			return unsafe.Slice((*node)(unsafe.Pointer(&mapped[0])), count)[:0], func() { _ = unix.Munmap(mapped) }
		}
	}
	return nil, func() {}
}

func mapScratch(folder string, bytes int64) ([]byte, error) {
	file, err := os.CreateTemp(folder, "check-")
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if err := os.Remove(file.Name()); err != nil {
		return nil, err
	}
	// A store to a hole on a full filesystem would be a SIGBUS.
	if err := unix.Fallocate(int(file.Fd()), 0, 0, bytes); err != nil {
		return nil, err
	}
	return unix.Mmap(int(file.Fd()), 0, int(bytes), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
}
