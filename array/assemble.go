package array

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/ecfs/ecfs/array/internal/label"
)

// labelled is a device with at least one intact label.
type labelled struct {
	dev    Device
	path   string
	copies *label.Copies
	newest *label.Label

	margins margins // set by requireUnused
}

// Assemble finds an array in the devices, which may come in any order, and
// writes nothing. Members that are not among them are Missing. Devices that are
// unreadable, unlabelled, reused or no longer members are left out: see Ignored.
//
// It takes over the devices, and closes them if it fails.
func Assemble(devs []Device, o Options) (*Array, error) {
	devs = distinct(devs)
	a, err := assemble(devs, o)
	if err == nil {
		inService := make(map[Device]bool)
		for _, d := range a.members() {
			if q := d.serving(); q != nil {
				inService[q.dev] = true
			}
		}
		devs = slices.DeleteFunc(devs, func(dev Device) bool { return inService[dev] })
	}
	closeDevices(devs...)
	return a, err
}

func assemble(devs []Device, o Options) (*Array, error) {
	var found []labelled
	var ignored []Absent
	for i, copies := range readAllLabels(devs, o.silence()) {
		switch disk, err := identify(devs[i], copies, firstAnswerTime(devs, o.silence())); {
		case errors.Is(err, ErrUnsupported):
			return nil, err
		case err != nil:
			ignored = append(ignored, Absent{disk.path, nameContents(disk, err, o.silence())})
		default:
			found = append(found, disk)
		}
	}
	found, reused, refusals := setAsideReused(found, firstAnswerTime(devs, o.silence()))
	ignored = append(ignored, refusals...)
	if len(found) == 0 {
		return nil, noArrayError(ignored)
	}
	if err := requireOneArray(found); err != nil {
		return nil, err
	}
	newest, verdicts := judge(found)
	if slices.Contains(verdicts, label.Diverged) {
		return nil, divergence(newest.Name, found)
	}
	a := fromLabel(newest, devs[0].Info().Bus, o)
	for i, disk := range found {
		a.generation = max(a.generation, disk.copies.Latest())
		if verdicts[i] == label.Stranger {
			ignored = append(ignored, Absent{disk.path, strangerError(disk.path)})
		} else if err := a.seat(a.disk(DiskID(newest.Member(disk.newest.Disk).ID)), disk); err != nil {
			ignored = append(ignored, Absent{disk.path, err})
		}
	}
	for _, disk := range reused {
		a.noteReuse(disk)
	}
	a.ignored = ignored
	for _, left := range ignored {
		a.log.Warn("disk left out", "error", left.Err)
	}
	return a, nil
}

// readAllLabels gives nil for a device that does not answer.
func readAllLabels(devs []Device, silence time.Duration) []*label.Copies {
	return askDevices(devs, silence, readLabels)
}

func identify(dev Device, copies *label.Copies, waited time.Duration) (labelled, error) {
	disk := labelled{dev: dev, path: dev.Info().Path, copies: copies}
	if copies == nil {
		return disk, silentError(disk.path, waited)
	}
	if err := copies.Unsupported(); err != nil {
		return disk, &DiskError{disk.path, ErrUnsupported, "cannot be used: " + err.Error(), "use a newer ecfs"}
	}
	if disk.newest = copies.Newest(); disk.newest != nil {
		return disk, nil
	}
	for _, c := range copies {
		if !errors.Is(c.Err, label.ErrBlank) {
			return disk, &DiskError{disk.path, ErrNoLabel, fmt.Sprintf("has no intact ecfs label (%v)", c.Err),
				"check the path; if it is right, replace the disk"}
		}
	}
	return disk, &DiskError{disk.path, ErrNoLabel, "has no ecfs label", "check the path, or make an array with ecfs create"}
}

func noArrayError(ignored []Absent) error {
	if len(ignored) == 0 {
		return fmt.Errorf("%w: none of the array's disks is present; check the paths", ErrNotFound)
	}
	reasons := make([]error, len(ignored))
	for i, left := range ignored {
		reasons[i] = left.Err
	}
	return errors.Join(reasons...)
}

func strangerError(path string) error {
	return &DiskError{path, ErrNotMember, "was removed from this array, or its addition never finished", "leave it out, or add it with --force"}
}

func otherArrayError(disk labelled, ours string) error {
	return &DiskError{disk.path, ErrOtherArray, fmt.Sprintf("belongs to array %s, not to %s", describeArray(disk.newest), ours), "leave it out"}
}

func cloneError(path, other string) error {
	return &DiskError{path, ErrClone, fmt.Sprintf("and %q bear the same label, so one is a copy of the other", other), "leave out the copy"}
}

// requireOneArray refuses clones, and the disks of any array but the commonest.
func requireOneArray(found []labelled) error {
	count := make(map[uuid.UUID]int)
	commonest := found[0].newest
	for _, disk := range found {
		if count[disk.newest.Array]++; count[disk.newest.Array] > count[commonest.Array] {
			commonest = disk.newest
		}
	}
	var refusals []error
	pathOf := make(map[uuid.UUID]string)
	for _, disk := range found {
		if disk.newest.Array != commonest.Array {
			refusals = append(refusals, otherArrayError(disk, describeArray(commonest)))
		} else if other, seen := pathOf[disk.newest.Disk]; seen {
			refusals = append(refusals, cloneError(disk.path, other))
		}
		pathOf[disk.newest.Disk] = disk.path
	}
	return errors.Join(refusals...)
}

func judge(found []labelled) (*label.Label, []label.Verdict) {
	copies := make([]*label.Copies, len(found))
	for i, disk := range found {
		copies[i] = disk.copies
	}
	return label.Judge(copies)
}

// divergence sorts disks into their histories, newest first.
func divergence(name string, found []labelled) error {
	err := &DivergedError{Name: name}
	for len(found) > 0 {
		newest, verdicts := judge(found)
		history := historyOf(newest)
		var rest []labelled
		for i, disk := range found {
			switch verdicts[i] {
			case label.Ours:
				history.Paths = append(history.Paths, disk.path)
			case label.Diverged:
				rest = append(rest, disk)
			}
		}
		err.Histories, found = append(err.Histories, history), rest
	}
	return err
}

func historyOf(l *label.Label, paths ...string) History {
	return History{Paths: paths, Generation: l.Generation.String(), Written: time.Unix(l.Written, 0)}
}

// fromLabel returns the array that l describes, with no disk in service.
func fromLabel(l *label.Label, bus Bus, o Options) *Array {
	a := newArray(l.Array, l.Name, l.ChunkSize, bus, o)
	a.generation, a.confirmed, a.anchor, a.labelled = l.Generation, l.Confirmed, l.Anchor, true
	a.former, a.features = l.Former, l.Features
	a.random = rand.New(rand.NewPCG(l.Generation.Count(), 0))
	table := make([]*disk, l.NextID)
	for _, m := range l.Members {
		d := a.newDisk(DiskID(m.ID), m.UUID, m.Size)
		d.trail, d.info.Path = m.Trail, m.Path
		d.settings = settings{m.Domain, Risk(m.Risk), m.Flags&label.RiskPinned != 0, m.Flags&label.Leaving != 0}
		d.counters.readErrors.Store(m.Errors.Read)
		d.counters.writeErrors.Store(m.Errors.Write)
		d.counters.checksumErrors.Store(m.Errors.Checksum)
		if m.Flags&label.Absent != 0 {
			d.since = time.Unix(m.Since, 0)
		}
		if m.Flags&label.Offline != 0 {
			d.state = Offline
		}
		if m.Flags&label.BlockDevice != 0 {
			d.info.Kind = BlockDevice
		}
		table[m.ID] = d
	}
	a.table.Store(&table)
	return a
}

// seat gives a member the device that was found for it at assembly.
func (a *Array) seat(d *disk, found labelled) error {
	if d.state == Offline {
		d.info, d.onCall = found.dev.Info(), true
		return nil
	}
	if err := a.requireWritable(found.dev.Info()); err != nil {
		d.info, d.cause = found.dev.Info(), protectedCause
		return err
	}
	if err := a.requireChunks(d, found); err != nil {
		d.info, d.cause = found.dev.Info(), shrunkCause
		return err
	}
	d.observe(found.copies, a.confirmed)
	d.noteMargins(found)
	a.enterService(newQueue(a, d, found.dev))
	return nil
}

// observe replaces guesses about a disk's labels with what is there.
func (d *disk) observe(copies *label.Copies, confirmed label.Generation) {
	acknowledged := d.trail.Confirmed
	// A generation is confirmed only after every disk has taken round one.
	if slices.Contains(d.trail.Attempts, confirmed) {
		acknowledged = confirmed
	}
	d.behind = copies.Latest() < acknowledged
	d.trail = d.trail.Narrow(copies)
	d.expendable, d.maybeCached = copies.Expendable(), true
	d.resized = !copies.Record(d.size)
}
