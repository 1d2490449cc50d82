package sim

import (
	"context"
	"time"

	"github.com/ecfs/ecfs/rebuild"
)

// defragment scatters a file, perhaps shares it, and has it put in order: by the
// command or unasked, and often into a power cut.
func (w *world) defragment() {
	name := w.name()
	if !w.scatter(name) {
		return
	}
	if w.rng.IntN(2) == 0 {
		w.clone(name, w.name())
	}
	if w.sync(); w.rng.IntN(2) == 0 {
		w.shelf.CutPowerAfter(1 + w.rng.IntN(40))
	}
	if w.rng.IntN(2) == 0 {
		w.count("change: defragment unasked")
		w.defragmentAfter(1)
		time.Sleep(pick(w, []time.Duration{time.Second, 7 * time.Second}))
		return
	}
	v, ino := w.volume, w.inode(pick(w, []string{"", name}))
	w.start("defragment", func() (rebuild.Report, error) {
		report, err := rebuild.Defragment(context.Background(), v, ino, nil)
		if report.WrittenBytes > 0 {
			w.hear(rebuild.Event{Name: "defragment moved bytes", Job: rebuild.JobDefragment})
		}
		return report, err
	})
}

// scatter writes a file afresh, in a random order. SSDs mind only very many pieces.
func (w *world) scatter(name string) bool {
	if _, exists := w.present()[name]; !exists && !w.create(name) {
		return false
	}
	w.truncate(name, 0)
	pieces, size := 300, pick(w, []int{50, 700})
	if w.spinning {
		pieces, size = 24, pick(w, []int{700, 4096, 40_000})
	}
	for _, place := range w.rng.Perm(pieces) {
		if !w.shelf.Powered() || !w.write(name, place*size, w.bytes(size)) {
			return false
		}
	}
	return true
}

func (w *world) defragmentAfter(seconds int64) {
	settings := w.volume.Settings()
	settings.DefragmentSeconds = seconds
	w.note("defragment after %d s: %v", seconds, w.volume.SetSettings(settings))
}
