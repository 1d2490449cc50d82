package sim

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/ecfs/ecfs/rebuild"
)

// administer changes the array as its owner might. Jobs run beside the work that
// follows, and often into a power cut. They may be refused; files must not suffer.
func (w *world) administer() {
	if w.rng.IntN(4) == 0 {
		if w.defragment(); !w.shelf.Powered() {
			return
		}
	}
	if w.rng.IntN(2) == 0 {
		w.shelf.CutPowerAfter(1 + w.rng.IntN(pick(w, []int{40, 200})))
	}
	v, members := w.volume, w.members(w.volume.Status())
	disk := w.shelf.Disk(pick(w, members)).Path()
	// A trim runs beside whatever else is drawn.
	if w.rng.IntN(2) == 0 {
		w.start("trim", func() (rebuild.Report, error) {
			_, err := rebuild.Trim(context.Background(), v)
			return rebuild.Report{}, err
		})
	}
	switch draw := w.rng.IntN(10); {
	case draw < 3 && strings.HasPrefix(w.geometry.code, "fusion"):
		w.keepRepairing()
	case draw < 3 && strings.HasPrefix(w.geometry.code, "ufp"), draw == 0:
		w.count("change: risk")
		w.note("%s: %v", disk, v.SetRisk(disk, pick(w, []string{"high", "low", "very-low"})))
		time.Sleep(time.Minute)
	case draw < 4:
		w.start("scrub", func() (rebuild.Report, error) { return v.Scrub(context.Background(), nil) })
	case draw < 5:
		w.start("rebuild", func() (rebuild.Report, error) { return v.Rebuild(context.Background(), rebuild.RebuildOptions{}, nil) })
	case draw < 7:
		w.convert()
	case draw < 8 && len(members) < 11:
		w.count("change: add")
		_, err := v.AddDisk(w.newDisk().Device(), false)
		w.note("added: %v", err)
	case draw < 9:
		w.start("remove", func() (rebuild.Report, error) { return v.RemoveDisk(context.Background(), disk, nil) })
	default:
		w.remount()
	}
}

func (w *world) start(name string, job func() (rebuild.Report, error)) {
	w.count("change: " + name)
	w.jobs.Go(func() {
		_, err := job()
		w.note("%s ended: %v", name, err)
	})
}

func (w *world) remount() {
	w.count("change: remount")
	if !w.succeeded(w.files.Sync()) {
		return
	}
	w.promise()
	if !w.succeeded(w.unmount()) {
		w.count(faultPrefix + "power cut in an unmount")
		w.shelf.RestorePower()
	}
	w.mount()
	w.requireOneMoment()
}

func (w *world) convert() {
	code := w.code(pick(w, append([]string{w.geometry.code}, w.geometry.others...)))
	if code.Tolerance() < len(w.harmed) || code.Disks() > len(w.members(w.volume.Status())) {
		return
	}
	profile := w.drawProfile(code.Name())
	w.tolerance, w.claim = min(w.tolerance, code.Tolerance()), nil
	v, ino := w.volume, w.inode(pick(w, []string{"", "inner"}))
	err := w.files.SetProfile(context.Background(), ino, profile)
	if w.note("profile %s %s on inode %d: %v", code.Name(), profile.Layout(), ino, err); err == nil {
		w.start("convert", func() (rebuild.Report, error) { return v.Convert(context.Background(), ino, nil) })
	}
}

// keepRepairing reads everything again and again without one disk, which turns
// EC-Fusion's segments to MSR. Time and later writes turn them back.
func (w *world) keepRepairing() {
	number, disk := w.victim()
	if disk == nil {
		return
	}
	w.count("change: frequent repairs")
	if err := w.volume.SetOffline(disk.Path()); err != nil {
		w.note("disk %d offline: %v", number, err)
		return
	}
	for range 25 {
		if _, err := w.observe(); !w.succeeded(err) {
			return
		}
	}
	// The switch follows the disk's return, and is too short for a cut to find by chance.
	if w.rng.IntN(2) == 0 {
		w.note("the power will fail")
		w.shelf.CutPowerAfter(30 + w.rng.IntN(90))
	}
	w.note("disk %d online: %v", number, w.volume.SetOnline(disk.Path()))
	time.Sleep(time.Minute)
}

// A jobLedger counts the jobs that finish, and those that a power cut ends.
type jobLedger struct {
	mu      sync.Mutex
	running map[rebuild.JobKind]bool
	counts  tally
}

func (w *world) hear(event rebuild.Event) {
	l := &w.ledger
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.running == nil {
		l.running, l.counts = map[rebuild.JobKind]bool{}, tally{}
	}
	switch {
	case event.Job == "":
	case strings.HasSuffix(event.Name, "-started"):
		l.running[event.Job] = true
	case w.shelf.Powered():
		delete(l.running, event.Job)
		l.counts["job: "+event.Name]++
	}
}

func (l *jobLedger) interrupt() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for kind := range l.running {
		l.counts["job: "+string(kind)+" cut by a power failure"]++
	}
	clear(l.running)
}

func (l *jobLedger) addTo(all tally) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for name, count := range l.counts {
		all[name] += count
	}
}
