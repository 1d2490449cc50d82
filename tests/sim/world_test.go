package sim

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/fs"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/rebuild"
)

const (
	chunkSize = 256 << 10
	diskSize  = 14 << 20
)

// A geometry is a code to start with, and others that its disks can hold.
type geometry struct {
	code, layout string
	others       []string
}

var geometries = []geometry{
	{"rs:4+2", "", []string{"rs:3+3", "mirror:3", "xcode:5"}},
	{"rs:4+2", "standard", []string{"rs:2+2", "clay:4+2"}},
	{"rs:2+2", "rotated", []string{"mirror:4"}},
	{"rs:2+1", "", []string{"mirror:2", "mirror:3"}},
	{"mirror:3", "", []string{"rs:1+2"}},
	{"lrc:4+2+1", "", []string{"rs:5+2"}},
	{"ufp:1,3+1", "", []string{"ufp:2,2+1"}},
	{"ufp:2,3+2", "", []string{"rs:6+3"}},
	{"xcode:5", "edp", []string{"rs:3+2"}},
	{"rdp:5", "", []string{"rs:4+2"}},
	{"clay:4+2", "", []string{"rs:4+2"}},
	{"fusion:4+2", "", []string{"rs:4+2"}},
	{"fusion:4+2", "", []string{"fusion:3+2"}},
	{"carousel:6,3,3,6", "", []string{"rs:3+3"}},
	{"lrc:4+2+1", "runs", []string{"rs:5+2"}},
	{"ufp:1,3+1", "runs", []string{"ufp:2,2+1"}},
	{"clay:4+2", "runs", []string{"rs:4+2", "hdp:5"}},
	{"rdp:5", "runs", []string{"clay:3+2"}},
	{"fusion:4+2", "runs", []string{"fusion:3+2"}},
	{"carousel:4,2,3,4", "runs", []string{"rs:2+2"}},
}

// A world is one array, its disks, and what has been promised of its files.
type world struct {
	t        *testing.T
	seed     uint64
	rng      *rand.Rand
	tally    tally
	story    story
	geometry geometry
	shelf    *simdisk.Shelf
	spinning bool

	volume *rebuild.Volume
	files  *fs.FS
	jobs   sync.WaitGroup
	ledger jobLedger

	// moments are the states of the tree from the last promised to the present.
	moments []tree
	// tolerance is the least of all the codes that may hold data.
	tolerance int
	// Harmed disks have been away or damaged since the array was last mended.
	// There are never more than the tolerance.
	harmed map[int]bool
	silent map[int]bool // harmed in a way that the status cannot know
	away   map[int]bool
	hung   bool
	slow   slowness
	// claim is what the status said when the last promise was made.
	claim *rebuild.Status
}

func newWorld(t *testing.T, seed uint64, counts tally) *world {
	w := &world{
		t: t, seed: seed, rng: rand.New(rand.NewPCG(seed, 0)), tally: counts,
		moments: []tree{{}}, harmed: map[int]bool{}, silent: map[int]bool{}, away: map[int]bool{},
	}
	w.geometry, w.spinning = pick(w, geometries), w.rng.IntN(4) == 0
	code := w.code(w.geometry.code)
	w.tolerance = code.Tolerance()
	w.shelf = simdisk.NewShelf(seed, 0, 0)
	for range code.Disks() + w.rng.IntN(3) {
		w.newDisk()
	}
	w.note("%s %s on %d disks, spinning: %v", code.Name(), w.geometry.layout, len(w.shelf.Disks()), w.spinning)
	w.must(rebuild.Create(w.shelf.Devices(), rebuild.CreateOptions{
		Code: w.geometry.code, Layout: w.geometry.layout, Cell: w.cell(), ChunkSize: chunkSize,
	}))
	if seed%2 == 1 {
		w.beginSummary()
	}
	return w
}

func pick[T any](w *world, among []T) T { return among[w.rng.IntN(len(among))] }

func (w *world) code(name string) *codes.Code {
	code, err := codes.Parse(name)
	w.must(err)
	return code
}

func (w *world) cell() int { return pick(w, []int{4 << 10, 8 << 10, 16 << 10}) }

func (w *world) newDisk() *simdisk.Disk {
	disk := w.shelf.Add(diskSize + int64(w.rng.IntN(3))<<21)
	if w.spinning {
		disk.Spin(50e6, 4*time.Millisecond)
	}
	return disk
}

// live runs the world's whole life.
func (w *world) live() {
	defer w.noteRefusal()
	defer w.end()
	defer w.ledger.addTo(w.tally)
	w.mount()
	w.must(w.files.MkdirAll("inner", 0o755))
	w.must(w.files.Sync())
	for range 150 {
		switch draw := w.rng.IntN(100); {
		case draw < 72:
			w.work()
		case draw < 88:
			w.strike()
		case draw < 96:
			w.administer()
		default:
			w.mend()
		}
		if !w.shelf.Powered() {
			w.recover()
		}
	}
	w.shelf.CutPower()
	for !w.shelf.Powered() {
		w.recover()
		w.shelf.CutPowerAfter(0)
	}
	w.mend()
	w.requireQuiet()
	w.must(w.unmount())
	w.requireClean()
}

func (w *world) end() {
	w.shelf.CutPower()
	_ = w.unmount()
}

func (w *world) open(o rebuild.Options, without ...int) error {
	for disk := range w.away {
		without = append(without, disk)
	}
	// A mount that finds no disk answering fails, and its owner tries again.
	time.Sleep(time.Until(w.slow.pausedUntil))
	o.Logger = slog.New(slog.NewTextHandler(&w.story, nil))
	o.OnEvent = w.hear
	volume, err := rebuild.Open(w.shelf.Devices(without...), o)
	if err != nil {
		return err
	}
	w.compareSummary(volume, o.ReadOnly)
	files, err := fs.New(volume, fs.Options{Logger: o.Logger})
	if err != nil {
		return errors.Join(err, volume.Close())
	}
	w.volume, w.files = volume, files
	return nil
}

// mount opens the array for writing, however often the power fails meanwhile.
func (w *world) mount() {
	for {
		grace := pick(w, []time.Duration{-1, 20 * time.Second})
		w.note("mount")
		err := w.open(rebuild.Options{Degraded: true, Background: true, Grace: grace, Memory: pick(w, []int64{0, 32 << 20})})
		if w.shelf.Powered() {
			w.must(err)
			if w.volume.ReadOnly() {
				w.broken("the array mounted read-only: %s", w.volume.Status().Cause)
			}
			return
		}
		w.count(faultPrefix + "power cut in recovery")
		_ = w.unmount()
		w.shelf.RestorePower()
	}
}

func (w *world) unmount() error {
	if w.volume == nil {
		return nil
	}
	err := errors.Join(w.files.Close(), w.volume.Close())
	w.jobs.Wait()
	w.volume, w.files = nil, nil
	return err
}

// A story is what happened lately, to be shown when a promise is broken.
type story struct {
	mu    sync.Mutex
	lines []string
}

func (s *story) Write(line []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lines = append(s.lines, strings.TrimSpace(string(line)))
	return len(line), nil
}

func (s *story) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return strings.Join(s.lines[max(0, len(s.lines)-*storyLines):], "\n")
}

func (w *world) note(format string, args ...any) {
	fmt.Fprintf(&w.story, time.Now().Format("15:04:05.000 ")+format, args...)
}

func (w *world) count(name string) {
	w.tally[name]++
	w.note("%s", name)
}

func (w *world) broken(format string, args ...any) {
	w.t.Helper()
	w.t.Fatalf("%s\npromise broken on %s: %s\nreplay: go test ./tests/sim -run Promises -seed %d -seeds 1",
		&w.story, w.geometry.code, fmt.Sprintf(format, args...), w.seed)
}

func (w *world) must(err error) {
	if err != nil {
		w.t.Helper()
		w.broken("%v", err)
	}
}

// succeeded reports whether a call did. Only a power cut excuses a failure, and
// a call that returns after one promises nothing.
func (w *world) succeeded(err error) bool {
	if !w.shelf.Powered() {
		return false
	}
	w.t.Helper()
	w.must(err)
	return true
}
