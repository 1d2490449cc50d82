package report

import (
	"fmt"
	"io"
	"slices"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
	"github.com/ecfs/ecfs/rebuild"
)

// Check is the outcome of fsck.
type Check struct {
	Type string `json:"type"`
	rebuild.CheckReport
	Deleted []rebuild.DamagedFile `json:"deleted,omitempty"`
}

// Write lists the problems, then the verdict and the next step for the disks named.
func (c Check) Write(w io.Writer, repaired bool, disks string) {
	for _, file := range c.Deleted {
		fmt.Fprintln(w, "deleted:", text.Safe(file.Path))
	}
	for _, problem := range c.Problems {
		line := problem.Kind + ": " + problem.Detail
		if problem.Repaired {
			line += " (repaired)"
		}
		if problem.Cost != "" {
			line += "; cost of the repair: " + problem.Cost
		}
		fmt.Fprintln(w, text.Safe(line))
	}
	c.Notes = slices.Clone(c.Notes)
	for i, note := range c.Notes {
		c.Notes[i] = FillIn(note, disks)
	}
	Outcome(w, "checked "+text.Count(c.Inodes, "inode"), c.Report)
	switch {
	case c.Found == 0:
		fmt.Fprintln(w, "clean")
	case c.Remaining == 0:
		fmt.Fprintf(w, "%s found, all repaired\n", text.Count(c.Found, "problem"))
	case !repaired:
		fmt.Fprintf(w, "%s found; nothing was changed\n", text.Count(c.Found, "problem"))
		field(w, "next", "ecfs fsck --repair "+disks)
	default:
		fmt.Fprintf(w, "%s found, %d not repaired\n", text.Count(c.Found, "problem"), c.Remaining)
		field(w, "next", "ecfs status "+disks)
	}
}
