package report

import (
	"fmt"
	"io"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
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
	console.Table(w, "", [][]string{{"name", s.Name}, {"grace", grace}, {"rate", rate}, {"fusion-budget", budget}})
}

// ProfileUse shows a path's profile, and how its bytes are stored.
func ProfileUse(w io.Writer, use admin.ProfileUse) {
	field(w, "profile", Profile(use.Code, use.Layout, use.CellSize)+"; survives "+losses(use.Survives, "disk"))
	if len(use.Stored) == 0 {
		field(w, "stored", "nothing")
	}
	field(w, "stored", storedList(use.Stored))
	if use.Fusion != nil {
		field(w, "fusion", use.Fusion.Reason)
	}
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
