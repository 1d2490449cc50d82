package report

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/units"
	"github.com/ecfs/ecfs/rebuild"
)

// Job describes a job and its progress in one line.
func Job(p rebuild.Progress) string {
	return strings.TrimSpace(string(p.Kind)+" "+p.Detail) + ": " + figures(p)
}

func figures(p rebuild.Progress) string {
	var parts []string
	if p.State != "running" {
		parts = append(parts, p.State)
	}
	if p.TotalBytes > 0 {
		parts = append(parts, percent(p.DoneBytes, p.TotalBytes)+" of "+units.Size(p.TotalBytes))
	} else if p.State == "running" {
		parts = append(parts, "starting")
	}
	if p.State == "running" && p.BytesPerSecond > 0 {
		parts = append(parts, units.Size(p.BytesPerSecond)+"/s")
	}
	if p.State == "running" && p.SecondsLeft > 0 {
		parts = append(parts, seconds(float64(p.SecondsLeft))+" left")
	}
	if p.RateLimit > 0 {
		parts = append(parts, "limit "+units.Size(p.RateLimit)+"/s")
	}
	return strings.Join(parts, ", ")
}

// Outcome tells what a job did.
func Outcome(w io.Writer, title string, r rebuild.Report) {
	fmt.Fprintf(w, "%s: read %s and wrote %s in %s\n", title, units.Size(r.ReadBytes), units.Size(r.WrittenBytes), seconds(r.Seconds))
	for _, disk := range slices.Sorted(maps.Keys(r.BadBlocks)) {
		fmt.Fprintf(w, "%s on %s\n", text.Count(r.BadBlocks[disk], "bad block"), text.Safe(disk))
	}
	if r.RepairedBlocks > 0 {
		fmt.Fprintf(w, "%s repaired\n", text.Count(r.RepairedBlocks, "block"))
	}
	for _, note := range r.Notes {
		fmt.Fprintln(w, text.Safe(note))
	}
	DamagedFiles(w, r.DamagedFiles, r.DamagedFileCount)
}

// Meter shows a job's progress: as a bar on a terminal, as JSON lines with --json, and otherwise not at all.
type Meter struct {
	Out   *console.Console
	drawn bool
}

type progressLine struct {
	Type string `json:"type"`
	rebuild.Progress
}

// Show draws the progress over the last.
func (m *Meter) Show(p rebuild.Progress) {
	columns, _ := console.TerminalSize(m.Out.Stderr)
	switch {
	case m.Out.Quiet:
	case m.Out.JSON:
		_ = console.Report(m.Out, progressLine{"progress", p}, nil) // The summary reports a failure to write.
	case columns > 0:
		fmt.Fprint(m.Out.Stderr, "\r", bar(p, columns-1), "\x1b[K")
		m.drawn = true
	}
}

// Clear removes the bar.
func (m *Meter) Clear() {
	if m.drawn {
		fmt.Fprint(m.Out.Stderr, "\r\x1b[K")
	}
}

func bar(p rebuild.Progress, columns int) string {
	// Leaves room for the longest figures, so that the bar keeps its length.
	length := min(max(columns-56, 5), 40)
	filled := 0
	if p.TotalBytes > 0 {
		filled = int(float64(length) * min(max(float64(p.DoneBytes)/float64(p.TotalBytes), 0), 1))
	}
	line := fmt.Sprintf("%s [%s%s] %s", p.Kind, strings.Repeat("#", filled), strings.Repeat(".", length-filled), figures(p))
	return line[:min(len(line), columns)]
}
