package rebuild

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/smart"
	"github.com/ecfs/ecfs/rebuild/internal/words"
	"github.com/ecfs/ecfs/stripe"
)

// diagnose gives the state, its causes, worst first, and the command for the worst.
func (sr *statusReporter) diagnose(r stripe.Redundancy, disks members.List, found findings, running []Progress) (state State, cause, next string) {
	var causes []string
	state = Healthy
	add := func(s State, command, format string, args ...any) {
		if state == Healthy {
			state, next = s, command
		}
		causes = append(causes, fmt.Sprintf(format, args...))
	}
	absent, stopped := disks.Absent(), sr.Writing.Load() && sr.Meta.Err() != nil
	switch {
	case r.Survives < 0 && r.Lost > 0 && stopped && len(absent) == 0:
		add(Damaged, "ecfs unmount "+ArrayPlaceholder, "the last writes reached too few disks, and the next mount will undo them")
	case r.Survives < 0 && slices.ContainsFunc(disks, func(d array.DiskStatus) bool { return d.Holds != "" }):
		add(Damaged, "ecfs disk take-back --force DISK...", "more disks are lost than the data tolerates, so the array is read-only until those that hold other data are taken back")
	case r.Survives < 0 && r.Lost > 0:
		add(Damaged, "ecfs mount DISK... DIR", "more disks are lost than the data tolerates, so the array is read-only until enough of them are reconnected")
	case found.fileCount > 0 && len(absent) > 0:
		add(Damaged, fmt.Sprintf("ecfs disk online %s %d", ArrayPlaceholder, absent[0].ID), "%s cannot be read in full without the absent disks", words.Count(found.fileCount, "file"))
	case found.fileCount > 0:
		add(Damaged, "", "%s cannot be read in full: restore each from a backup, or delete it", words.Count(found.fileCount, "file"))
	}
	if r.Invalid > 0 {
		add(Damaged, "ecfs fsck --repair DISK...", "%s cannot be understood, and nothing can be written", words.Count(r.Invalid, "segment record"))
	}
	if salvaged := sr.Meta.Stats().Salvaged; salvaged != "" {
		add(Damaged, "ecfs extract --to DIR DISK...", "the latest changes are lost, as the metadata is damaged: %s", salvaged)
	}
	switch {
	case stopped:
		add(Degraded, "ecfs unmount "+ArrayPlaceholder, "the array accepts no changes until it is mounted again: %v", rootCause(sr.Meta.Err()))
	case r.Survives < 0 && r.Lost == 0:
		add(Degraded, "ecfs mount DISK... DIR", "too few disks are left to write %s, so the array is read-only", sr.Profile(0).Code.Name())
	case r.Survives >= 0 && sr.BeyondTolerance.Load() && sr.Background && !sr.readOnlyAsked:
		add(Degraded, "ecfs unmount "+ArrayPlaceholder, "too many disks were absent at the mount, so the array is read-only until it is mounted again")
	}
	if silent := disks.Silent(); len(silent) > 0 {
		add(Degraded, "", "%s", members.DescribeSilent(silent))
	}
	rebuild := "ecfs rebuild " + ArrayPlaceholder
	if slices.ContainsFunc(running, func(p Progress) bool { return p.Kind == JobRebuild && p.State == "running" }) {
		rebuild = "ecfs status --watch " + ArrayPlaceholder
	}
	if lost := disks.Lost(); len(lost) > 0 {
		command, when := rebuild, sr.whenRebuilt(lost)
		if len(disks.Usable()) < sr.Widest() {
			command, when = "ecfs rebuild --onto NEW-DISK "+ArrayPlaceholder, ""
		}
		if leftOut := lost.Where(func(d array.DiskStatus) bool { return d.LeftOut }); len(leftOut) > 0 {
			command = fmt.Sprintf("ecfs disk online %s %d", ArrayPlaceholder, leftOut[0].ID)
		}
		add(Degraded, command, "%s%s", members.DescribeAbsent(lost), when)
	}
	for _, d := range disks {
		switch {
		case d.State == array.Offline && disks.Usable().HasPath(d.Path):
			add(Degraded, fmt.Sprintf("ecfs disk remove %s %d", ArrayPlaceholder, d.ID), "%s is offline, and another disk has its path now", members.Name(d))
		case d.State == array.Offline && d.Holds != "":
			add(Degraded, "ecfs rebuild --onto NEW-DISK "+ArrayPlaceholder, "%s", members.DescribeAbsent(members.List{d}))
		case d.State == array.Offline:
			add(Degraded, fmt.Sprintf("ecfs disk online %s %d", ArrayPlaceholder, d.ID), "%s is offline", members.Name(d))
		case d.State == array.Online && r.Lacking[d.ID] > 0:
			add(Degraded, rebuild, "%s missed some writes", members.Name(d))
		}
	}
	switch {
	case state != Healthy:
	case r.Degraded > 0:
		add(Degraded, rebuild, "a chunk is lacking in %s", words.Count(r.Degraded, "segment"))
	case sr.Meta.Spare() < r.Survives:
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

func (sr *statusReporter) whenRebuilt(lost members.List) string {
	grace := sr.grace.length()
	if !sr.Background || sr.Writable() != nil || grace < 0 || len(sr.grace.overdue(lost)) > 0 {
		return ""
	}
	waited := time.Duration(0)
	for _, d := range lost {
		waited = max(waited, sr.grace.awaitedFor(d))
	}
	return fmt.Sprintf("; a rebuild into free space starts in %v", (grace - waited).Round(time.Second))
}

// warnings tell what weakens the array without degrading it.
func (sr *statusReporter) warnings(disks members.List, found findings) []string {
	warnings := append([]string{}, sr.Array.Warnings()...)
	warn := func(format string, args ...any) { warnings = append(warnings, fmt.Sprintf(format, args...)) }
	if warning, wrong := sr.scrubber.clockWarning(); wrong {
		warn("%s", warning)
	}
	for _, ignored := range sr.Array.Ignored() {
		if !slices.ContainsFunc(disks, func(d array.DiskStatus) bool { return d.Path == ignored.Path && d.State == array.Online }) {
			warn("left out at mount: %v", ignored.Err)
		}
	}
	for _, d := range disks {
		if d.Growth > 0 {
			warn("%s has become larger; ecfs disk grow adds %s of it to the array", members.Name(d), sr.ChunksAsText(d.Growth/sr.Array.ChunkSize()))
		}
		if errs := members.ErrorCount(d); d.Risk == array.RiskHigh && !d.RiskPinned {
			warn("%s is likely to fail; replace it", members.Name(d))
		} else if errs > 0 && d.State == array.Online {
			warn("%s has had %s", members.Name(d), words.Count(int64(errs), "read, write or checksum error"))
		}
	}
	// An array of images or directories is often a trial, which needs no smartctl.
	if slices.ContainsFunc(disks, func(d array.DiskStatus) bool {
		return d.Kind == array.BlockDevice && hasSMART(sr.Stores, d) && !d.RiskPinned
	}) {
		if _, err := smart.Program(); err != nil {
			warn("%v, so error counts alone decide each disk's risk", err)
		}
	}
	warnings = append(warnings, sr.recovery.warnings(disks)...)
	warnings = append(warnings, indexWarnings(sr.Meta.Stats())...)
	if !sr.Meta.Whole() && len(disks.Absent()) == 0 && !slices.ContainsFunc(disks, func(d array.DiskStatus) bool { return d.Leaving }) {
		warn("the metadata has fewer copies than it should; a rebuild makes them")
	}
	if space := sr.Stripes.Space(0); float64(space.Available) < lowSpace*float64(space.Total) {
		warn("less than %.0f%% of the array is free", 100*lowSpace)
	}
	if !found.complete {
		warn("damaged files and failure domains are still being counted")
	}
	return warnings
}

func indexWarnings(stats metadata.Stats) (warnings []string) {
	if stats.IndexProblem != "" {
		warnings = append(warnings, "the index is kept in memory: "+stats.IndexProblem)
	}
	if stats.IndexExposure != "" {
		warnings = append(warnings, stats.IndexExposure)
	}
	return warnings
}
