package tree

import (
	"os"
	"testing"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/metadata"
)

func TestManyNodesLieInANamelessFile(t *testing.T) {
	defer func(was uint64) { heapNodes = was }(heapNodes)
	heapNodes = 10
	a, err := array.Create(simdisk.NewShelf(1, 2, 64<<20).Devices(), array.CreateOptions{})
	if err != nil {
		t.Fatal(err)
	}
	defer a.Close()
	store, err := metadata.Format(a, metadata.Options{IndexDir: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	const inodes = 100
	if err := store.Update(func(tx *metadata.Tx) error {
		for ino := range uint64(inodes) {
			tx.PutOrphan(ino)
		}
		tx.PutInodeCounters(metadata.InodeCounters{Next: 1 << 50, Count: 1 << 40}) // damaged
		return nil
	}); err != nil {
		t.Fatal(err)
	}
	nodes, release := reserveNodes(store)
	defer release()
	if left, _ := os.ReadDir(store.Stats().IndexPath); cap(nodes) < inodes || cap(nodes) > 2*inodes || len(left) > 0 {
		t.Fatalf("room for %d nodes, and the folder holds %v", cap(nodes), left)
	}
	for ino := range uint64(3 * inodes) {
		nodes = append(nodes, node{ino: ino})
	}
	for i, n := range nodes {
		if n.ino != uint64(i) {
			t.Fatalf("node %d is %+v", i, n)
		}
	}
}
