package sim

import (
	"fmt"
	"time"
)

// growTogether appends to several files in turn, as parallel copies do, or with a
// sync after each turn, as cameras do. They then get runs of their own.
func (w *world) growTogether() {
	const longest = 500_000
	names := make([]string, 2+w.rng.IntN(3))
	for i := range names {
		names[i] = fmt.Sprint("file-growing", i)
		if len(w.present()[names[i]]) > longest {
			w.remove(names[i])
		}
		if !w.shelf.Powered() {
			return
		}
		if _, exists := w.present()[names[i]]; !exists && !w.create(names[i]) {
			return
		}
	}
	size, syncs := pick(w, []int{7000, 16 << 10, 30_000}), w.rng.IntN(3) > 0
	w.count(fmt.Sprintf("work: files grow together (spinning: %v, syncs: %v)", w.spinning, syncs))
	for range 12 {
		for _, name := range names {
			if !w.shelf.Powered() || !w.write(name, len(w.present()[name]), w.bytes(size)) {
				return
			}
		}
		if syncs {
			w.sync()
		}
	}
	if w.rng.IntN(3) == 0 {
		// What the files wrote last is moved once they have been left alone.
		w.shelf.CutPowerAfter(1 + w.rng.IntN(60))
		time.Sleep(25 * time.Second)
	}
}
