// Package report puts an array's reports into words.
package report

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/units"
	"github.com/ecfs/ecfs/rebuild"
)

const timeLayout = "2006-01-02 15:04:05"

// StatusView is a status, and how to show it.
type StatusView struct {
	admin.Status
	Color bool
	// Earlier, if set, is the status from Elapsed ago; the disks then show their throughput.
	Earlier *admin.Status
	Elapsed time.Duration
}

// Write shows what safety remains first, then the cause, the cure, the jobs, the disks and the damage.
func (s StatusView) Write(w io.Writer) {
	fmt.Fprintln(w, s.Headline())
	field(w, "cause", s.Cause)
	field(w, "next", s.Next)
	for _, warning := range s.Warnings {
		field(w, "warning", warning)
	}
	for _, job := range s.Jobs {
		field(w, "job", fmt.Sprintf("%d  %s", job.ID, Job(job)))
	}
	fmt.Fprintln(w)
	field(w, "uuid", s.UUID)
	field(w, "mounted", s.mounted())
	field(w, "profile", Profile(s.Code, s.Layout, s.CellSize))
	field(w, "space", fmt.Sprintf("%s used, %s free of %s", units.Size(s.Space.Used), units.Size(s.Space.Available), units.Size(s.Space.Total)))
	if len(s.Stored) > 1 || len(s.Stored) == 1 && s.Stored[0].Code != s.Code {
		field(w, "stored", storedList(s.Stored))
	}
	if s.Fusion != nil {
		field(w, "fusion", s.Fusion.Reason)
	}
	if s.LastScrub.IsZero() {
		field(w, "scrub", "never finished")
	} else {
		field(w, "scrub", "last finished "+s.LastScrub.Local().Format(timeLayout))
	}
	fmt.Fprintln(w)
	console.Table(w, "", s.diskRows())
	if s.DamagedFileCount > 0 {
		fmt.Fprintln(w)
		DamagedFiles(w, s.DamagedFiles, s.DamagedFileCount)
	}
}

// Headline is the verdict in one line.
func (s StatusView) Headline() string {
	state, color, more := strings.ToUpper(string(s.State)), "32", ""
	var verdict string
	switch s.State {
	case rebuild.Damaged:
		color, verdict = "31", ", some data cannot be read"
	case rebuild.Degraded:
		color, verdict, more = "33", ", all files readable", "more "
	}
	if s.State != rebuild.Damaged {
		verdict += "; survives " + losses(s.Survives, more+"disk")
		if s.DomainsSurvivable != nil && s.Survives > 0 {
			verdict += ", or " + losses(*s.DomainsSurvivable, more+"domain")
		}
	}
	if s.Color {
		state = "\x1b[1;" + color + "m" + state + "\x1b[0m"
	}
	return text.Safe(ArrayName(s.Name, s.UUID)) + ": " + state + verdict
}

func losses(count int, of string) string {
	if count <= 0 {
		return "no " + strings.Replace(of, "more", "further", 1) + " loss"
	}
	return text.Count(count, of+" loss")
}

// ArrayName is what to call an array: its name, or else its UUID.
func ArrayName(name, uuid string) string {
	if name != "" {
		return name
	}
	return uuid
}

// Profile describes a profile in one line.
func Profile(code, layout string, cellSize int) string {
	return fmt.Sprintf("%s, layout %s, cells of %s", code, layout, units.Size(cellSize))
}

func field(w io.Writer, name, value string) {
	if value != "" {
		fmt.Fprintf(w, "%-8s %s\n", name+":", text.Safe(value))
	}
}

func (s StatusView) mounted() string {
	switch {
	case s.PID == 0:
		return "no"
	case s.ReadOnly:
		return fmt.Sprintf("%s, read-only (process %d)", s.MountPoint, s.PID)
	}
	return fmt.Sprintf("%s (process %d)", s.MountPoint, s.PID)
}

func storedList(stored []rebuild.Stored) string {
	parts := make([]string, len(stored))
	for i, part := range stored {
		parts[i] = units.Size(part.Bytes) + " as " + part.Code
	}
	return strings.Join(parts, ", ")
}

func (s StatusView) diskRows() [][]string {
	header := []string{"ID", "DISK", "STATE", "SIZE", "USED"}
	if s.Earlier != nil {
		header = append(header, "READ/s", "WRITE/s", "LATENCY")
	}
	rows := [][]string{append(header, "READ", "WRITE", "CKSUM")}
	for _, disk := range s.Disks {
		row := []string{strconv.Itoa(disk.ID), disk.Path, disk.State, units.Size(disk.Size), percent(disk.Used, disk.Size)}
		if s.Earlier != nil {
			row = append(row, s.activity(disk)...)
		}
		rows = append(rows, append(row,
			fmt.Sprint(disk.ReadErrors), fmt.Sprint(disk.WriteErrors), fmt.Sprint(disk.ChecksumErrors), diskNotes(disk)))
	}
	return rows
}

func (s StatusView) activity(disk rebuild.Disk) []string {
	for _, earlier := range s.Earlier.Disks {
		if earlier.ID != disk.ID || s.Elapsed <= 0 || disk.ReadBytes < earlier.ReadBytes || disk.WrittenBytes < earlier.WrittenBytes {
			continue
		}
		rate := func(bytes uint64) string { return units.Size(int64(float64(bytes) / s.Elapsed.Seconds())) }
		return []string{rate(disk.ReadBytes - earlier.ReadBytes), rate(disk.WrittenBytes - earlier.WrittenBytes), seconds(disk.LatencySeconds)}
	}
	return []string{"-", "-", "-"}
}

func diskNotes(disk rebuild.Disk) string {
	var notes []string
	if disk.State != "online" && !disk.Since.IsZero() {
		notes = append(notes, "since "+disk.Since.Local().Format(timeLayout))
	}
	if disk.Holds != "" {
		notes = append(notes, "holds "+disk.Holds)
	}
	if disk.Behind > 0 {
		notes = append(notes, units.Size(disk.Behind)+" behind")
	}
	if disk.Leaving {
		notes = append(notes, "being removed")
	}
	if disk.Domain != "" {
		notes = append(notes, "domain "+disk.Domain)
	}
	switch {
	case !disk.RiskAuto && disk.Risk != "":
		notes = append(notes, "risk set "+disk.Risk)
	case disk.Risk == "high":
		notes = append(notes, "high risk: "+disk.RiskReason)
	}
	return strings.Join(notes, ", ")
}

func percent(part, whole int64) string {
	if whole <= 0 {
		return "-"
	}
	return fmt.Sprintf("%d%%", int(100*min(1, float64(part)/float64(whole))))
}

func seconds(count float64) string {
	return units.Duration(time.Duration(count * float64(time.Second)))
}

// DamagedFiles lists the files that cannot be read in full; count may exceed those named.
func DamagedFiles(w io.Writer, files []rebuild.DamagedFile, count int) {
	if count == 0 {
		return
	}
	fmt.Fprintf(w, "%s:\n", text.Count(count, "damaged file"))
	for _, file := range files {
		fmt.Fprintln(w, " ", text.Safe(file.Path))
	}
	if unnamed := count - len(files); unnamed > 0 {
		fmt.Fprintf(w, "  (%d not named here)\n", unnamed)
	}
}

// Created describes a new array on the disks named.
func Created(w io.Writer, status rebuild.Status, disks string) {
	fmt.Fprintf(w, "%s: created on %s; holds %s and survives %s\n", text.Safe(ArrayName(status.Name, status.UUID)),
		text.Count(len(status.Disks), "disk"), units.Size(status.Space.Available), losses(status.Survives, "disk"))
	field(w, "uuid", status.UUID)
	field(w, "profile", Profile(status.Code, status.Layout, status.CellSize))
	field(w, "next", "ecfs mount "+disks+" DIR")
}

// FillIn names the array in a suggested command.
func FillIn(advice, operand string) string {
	return strings.ReplaceAll(advice, rebuild.ArrayPlaceholder, operand)
}
