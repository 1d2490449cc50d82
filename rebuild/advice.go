package rebuild

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/smart"
	"github.com/ecfs/ecfs/stripe"
)

// diagnose gives the state, its causes, worst first, and the command for the worst.
func (v *Volume) diagnose(r stripe.Redundancy, disks roster, found findings, running []Progress) (state State, cause, next string) {
	var causes []string
	state = Healthy
	add := func(s State, command, format string, args ...any) {
		if state == Healthy {
			state, next = s, command
		}
		causes = append(causes, fmt.Sprintf(format, args...))
	}
	absent, stopped := disks.absent(), v.started.Load() && v.Meta.Err() != nil
	switch {
	case r.Survives < 0 && r.Lost > 0 && stopped && len(absent) == 0:
		add(Damaged, "ecfs unmount "+ArrayPlaceholder, "the last writes reached too few disks, and the next mount will undo them")
	case r.Survives < 0 && slices.ContainsFunc(disks, func(d array.DiskStatus) bool { return d.Holds != "" }):
		add(Damaged, "ecfs disk take-back --force DISK...", "more disks are lost than the data tolerates, so the array is read-only until those that hold other data are taken back")
	case r.Survives < 0 && r.Lost > 0:
		add(Damaged, "ecfs mount DISK... DIR", "more disks are lost than the data tolerates, so the array is read-only until enough of them are reconnected")
	case found.fileCount > 0 && len(absent) > 0:
		add(Damaged, fmt.Sprintf("ecfs disk online %s %d", ArrayPlaceholder, absent[0].ID), "%s cannot be read in full without the absent disks", count(found.fileCount, "file"))
	case found.fileCount > 0:
		add(Damaged, "", "%s cannot be read in full: restore each from a backup, or delete it", count(found.fileCount, "file"))
	}
	if r.Invalid > 0 {
		add(Damaged, "ecfs fsck --repair DISK...", "%s cannot be understood, and nothing can be written", count(r.Invalid, "segment record"))
	}
	if salvaged := v.Meta.Stats().Salvaged; salvaged != "" {
		add(Damaged, "ecfs extract --to DIR DISK...", "the latest changes are lost, as the metadata is damaged: %s", salvaged)
	}
	switch {
	case stopped:
		add(Degraded, "ecfs unmount "+ArrayPlaceholder, "the array accepts no changes until it is mounted again: %v", rootCause(v.Meta.Err()))
	case r.Survives < 0 && r.Lost == 0:
		add(Degraded, "ecfs mount DISK... DIR", "too few disks are left to write %s, so the array is read-only", v.shape(0).code.Name())
	case r.Survives >= 0 && v.beyond.Load() && v.options.Background && !v.options.ReadOnly:
		add(Degraded, "ecfs unmount "+ArrayPlaceholder, "too many disks were absent at the mount, so the array is read-only until it is mounted again")
	}
	if silent := disks.silent(); len(silent) > 0 {
		add(Degraded, "", "%s", describeSilent(silent))
	}
	rebuild := "ecfs rebuild " + ArrayPlaceholder
	if slices.ContainsFunc(running, func(p Progress) bool { return p.Kind == JobRebuild && p.State == "running" }) {
		rebuild = "ecfs status --watch " + ArrayPlaceholder
	}
	if lost := disks.lost(); len(lost) > 0 {
		command, when := rebuild, v.whenRebuilt(lost)
		if len(disks.usable()) < v.widest() {
			command, when = "ecfs rebuild --onto NEW-DISK "+ArrayPlaceholder, ""
		}
		if leftOut := lost.where(func(d array.DiskStatus) bool { return d.LeftOut }); len(leftOut) > 0 {
			command = fmt.Sprintf("ecfs disk online %s %d", ArrayPlaceholder, leftOut[0].ID)
		}
		add(Degraded, command, "%s%s", describeAbsent(lost), when)
	}
	for _, d := range disks {
		switch {
		case d.State == array.Offline && disks.usable().hasPath(d.Path):
			add(Degraded, fmt.Sprintf("ecfs disk remove %s %d", ArrayPlaceholder, d.ID), "%s is offline, and another disk has its path now", nameDisk(d))
		case d.State == array.Offline && d.Holds != "":
			add(Degraded, "ecfs rebuild --onto NEW-DISK "+ArrayPlaceholder, "%s", describeAbsent(roster{d}))
		case d.State == array.Offline:
			add(Degraded, fmt.Sprintf("ecfs disk online %s %d", ArrayPlaceholder, d.ID), "%s is offline", nameDisk(d))
		case d.State == array.Online && r.Lacking[d.ID] > 0:
			add(Degraded, rebuild, "%s missed some writes", nameDisk(d))
		}
	}
	switch {
	case state != Healthy:
	case r.Degraded > 0:
		add(Degraded, rebuild, "a chunk is lacking in %s", count(r.Degraded, "segment"))
	case v.Meta.Spare() < r.Survives:
		add(Degraded, rebuild, "the metadata has too few copies")
	}
	return state, strings.Join(causes, "; "), next
}

func rootCause(err error) error {
	if errors.Is(err, stripe.ErrBeyondTolerance) {
		return stripe.ErrBeyondTolerance
	}
	return err
}

func (v *Volume) whenRebuilt(lost roster) string {
	grace := v.grace()
	if !v.options.Background || v.writable() != nil || grace < 0 || len(v.overdue(lost)) > 0 {
		return ""
	}
	waited := time.Duration(0)
	for _, d := range lost {
		waited = max(waited, v.awaitedFor(d))
	}
	return fmt.Sprintf("; a rebuild into free space starts in %v", (grace - waited).Round(time.Second))
}

// warnings tell what weakens the array without degrading it.
func (v *Volume) warnings(disks roster, found findings) []string {
	warnings := append([]string{}, v.Array.Warnings()...)
	warn := func(format string, args ...any) { warnings = append(warnings, fmt.Sprintf(format, args...)) }
	if warning, wrong := v.clockWarning(); wrong {
		warn("%s", warning)
	}
	for _, ignored := range v.Array.Ignored() {
		if !slices.ContainsFunc(disks, func(d array.DiskStatus) bool { return d.Path == ignored.Path && d.State == array.Online }) {
			warn("left out at mount: %v", ignored.Err)
		}
	}
	for _, d := range disks {
		if d.Growth > 0 {
			warn("%s has become larger; ecfs disk grow adds %s of it to the array", nameDisk(d), v.chunksAsText(d.Growth/v.Array.ChunkSize()))
		}
		if errs := d.ReadErrors + d.WriteErrors + d.ChecksumErrors; d.Risk == array.RiskHigh && !d.RiskPinned {
			warn("%s is likely to fail; replace it", nameDisk(d))
		} else if errs > 0 && d.State == array.Online {
			warn("%s has had %s", nameDisk(d), count(int64(errs), "read, write or checksum error"))
		}
	}
	if slices.ContainsFunc(disks, func(d array.DiskStatus) bool { return v.hasSMART(d) && !d.RiskPinned }) {
		if _, err := smart.Program(); err != nil {
			warn("%v, so error counts alone decide each disk's risk", err)
		}
	}
	warnings = append(warnings, v.recovery.warnings(v, disks)...)
	if problem := v.Meta.Stats().IndexProblem; problem != "" {
		warn("the index is kept in memory: %s", problem)
	}
	if !v.Meta.Whole() && len(disks.absent()) == 0 && !slices.ContainsFunc(disks, func(d array.DiskStatus) bool { return d.Leaving }) {
		warn("the metadata has fewer copies than it should; a rebuild makes them")
	}
	if space := v.Stripes.Space(0); float64(space.Available) < lowSpace*float64(space.Total) {
		warn("less than %.0f%% of the array is free", 100*lowSpace)
	}
	if !found.complete {
		warn("damaged files and failure domains are still being counted")
	}
	return warnings
}
