package report

import (
	"fmt"
	"io"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/units"
	"github.com/ecfs/ecfs/rebuild"
)

// Events lists an array's history.
func Events(w io.Writer, events []rebuild.Event) {
	rows := make([][]string, len(events))
	for i, event := range events {
		rows[i] = []string{event.Time.Local().Format(timeLayout), event.Name, event.Message}
	}
	console.Table(w, "", rows)
}

// Jobs lists jobs with their IDs.
func Jobs(w io.Writer, jobs []rebuild.Progress) {
	rows := make([][]string, len(jobs))
	for i, job := range jobs {
		rows[i] = []string{fmt.Sprint(job.ID), Job(job)}
	}
	console.Table(w, "", rows)
}

// Settings lists an array's settings under the names that `ecfs set` takes.
func Settings(w io.Writer, s admin.Settings) {
	grace, rate, budget := "off", "off", "default (an eighth of the array)"
	if s.GraceSeconds >= 0 {
		grace = seconds(float64(s.GraceSeconds))
	}
	if s.RateLimit > 0 {
		rate = units.Size(s.RateLimit) + "/s"
	}
	if s.FusionBudget >= 0 {
		budget = units.Size(s.FusionBudget)
	}
	defragment := "default (10m)"
	if s.DefragmentSeconds < 0 {
		defragment = "off"
	} else if s.DefragmentSeconds > 0 {
		defragment = seconds(float64(s.DefragmentSeconds))
	}
	console.Table(w, "", [][]string{{"name", s.Name}, {"grace", grace}, {"rate", rate}, {"fusion-budget", budget}, {"defragment", defragment}})
}

// ProfileUse shows a path's profile, and how its bytes are stored.
func ProfileUse(w io.Writer, use admin.ProfileUse) {
	field(w, "profile", Profile(use.Code, use.Layout, use.CellSize)+"; survives "+losses(use.Survives, "disk"))
	if len(use.Stored) == 0 {
		field(w, "stored", "nothing")
	}
	field(w, "stored", storedList(use.Stored))
	field(w, "order", scatter(use.Scattered))
	if use.Fusion != nil {
		field(w, "fusion", use.Fusion.Reason)
	}
}

func scatter(s rebuild.Scatter) string {
	if s.Files == 0 {
		return "nothing is scattered"
	}
	return fmt.Sprintf("%s is scattered in %s, and about %.1f times as slow to read as in order", units.Size(s.Bytes), text.Count(int64(s.Files), "file"), s.Slowdown)
}

// DefragmentPlan shows what defragmenting would take.
func DefragmentPlan(w io.Writer, s rebuild.Scatter) {
	fmt.Fprintf(w, "%s\nwould read %s and write %s\n", scatter(s), units.Size(s.Bytes), units.Size(s.WrittenBytes))
}

// ConvertPlan shows what a conversion would take.
func ConvertPlan(w io.Writer, plan rebuild.ConvertPlan) {
	fmt.Fprintf(w, "would read %s and write %s\n", units.Size(plan.ReadBytes), units.Size(plan.WrittenBytes))
	if plan.RawChange < 0 {
		fmt.Fprintf(w, "would free %s of the disks\n", units.Size(-plan.RawChange))
	} else {
		fmt.Fprintf(w, "would take %s more of the disks, which have %s free\n", units.Size(plan.RawChange), units.Size(plan.RawFree))
	}
	if plan.BalanceBytes > 0 {
		fmt.Fprintf(w, "would move %s to even out the disks\n", units.Size(plan.BalanceBytes))
	}
}
