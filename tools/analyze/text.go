package analyze

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
)

// Text draws the picture as a grid, with ANSI colours if asked.
func (p Picture) Text(color bool) string {
	paint := func(l look, label string) string {
		if label = l.before + label + l.after; color && l.ansi != "" {
			return "\x1b[" + l.ansi + "m" + label + "\x1b[0m"
		}
		return label
	}
	width := max(p.longestLabel(), len(strconv.Itoa(p.disks()-1)))
	margin := len(fmt.Sprint("stripe ", p.Stripes[len(p.Stripes)-1].Number))
	header := fmt.Sprintf("%-*s", margin, "disk")
	for disk := range p.disks() {
		header += fmt.Sprintf("  %*d ", width, disk)
	}
	lines := []string{p.Title, "", header}
	for _, stripe := range p.Stripes {
		heading := fmt.Sprint("stripe ", stripe.Number)
		for _, row := range stripe.Rows {
			line := fmt.Sprintf("%-*s", margin, heading)
			for _, box := range row {
				line += strings.Repeat(" ", 1+width-len(box.Label)) + paint(box.look(), box.Label)
			}
			lines, heading = append(lines, line), ""
		}
	}
	if caption := p.Caption(); caption != "" {
		var keys []string
		for _, l := range p.legend() {
			keys = append(keys, paint(l, "n")+" "+l.meaning)
		}
		lines = append(lines, "", strings.Join(keys, "   "), caption)
	}
	for i, line := range lines {
		lines[i] = strings.TrimRight(line, " ")
	}
	return strings.Join(lines, "\n") + "\n"
}

// table aligns tab-separated lines.
func table(lines []string) string {
	var out strings.Builder
	w := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, strings.Join(lines, "\n"))
	w.Flush()
	return out.String()
}

// Text lists the report's figures.
func (r Report) Text() string {
	lines := []string{
		fmt.Sprintf("Disks\t%d", r.Disks),
		fmt.Sprintf("Survives\t%s", r.survival()),
		fmt.Sprintf("Space\t%.2f times the data (%.0f%% usable)", r.Overhead, 100/r.Overhead),
		fmt.Sprintf("Stripe\t%d KiB of data, in cells of %d KiB", r.StripeBytes>>10, r.CellBytes>>10),
	}
	if r.Survives == 0 {
		return table(lines)
	}
	lines = append(lines, fmt.Sprintf("Rebuild\treads %.2f cells for each one rebuilt", r.RebuildReads))
	if a := r.Adapted; a != nil {
		lines = append(lines, fmt.Sprintf("Adapted\tas %s, %.2f times the data, and a rebuild reads %.2f", a.Code, a.Overhead, a.RebuildReads))
	}
	if r.Disk != nil {
		lines = append(lines, fmt.Sprintf("Time\t%s to rebuild, and %s for a lost block", r.rebuildText(), r.lostBlockText()))
		if r.Adapted != nil {
			lines = append(lines, fmt.Sprintf("\tadapted, %s and %s", r.AdaptedTimes.rebuildText(), r.AdaptedTimes.lostBlockText()))
		}
		lines = append(lines, fmt.Sprintf("\tof reading, summed over %s", r.Disk))
	}
	reads := []string{"Cells read\tOn the busiest disk\tWith one disk lost\tExtra cells then"}
	for _, cost := range r.Reads {
		if slices.Contains([]int{1, 2, 4, 9, 18}, cost.Cells) {
			reads = append(reads, fmt.Sprintf("%d\t%.2f\t%.2f\t%.2f", cost.Cells, cost.Busiest, cost.BusiestDegraded, cost.Extra))
		}
	}
	if slices.Contains(r.Sampled, "reads") {
		reads = append(reads, "These are means over a sample of the starts.")
	}
	return table(lines) + "\n" + table(reads)
}

func (r Report) survival() string {
	text := losses(r.Survives)
	for _, lost := range slices.Sorted(maps.Keys(r.Decodable)) {
		// Rounding up would promise every pattern.
		if share := r.Decodable[lost]; share > 0 {
			text += fmt.Sprintf("; %.1f%% of the ways to lose %d", min(100*share, 99.9), lost)
		}
	}
	if slices.Contains(r.Sampled, "decodable") {
		text += " (sampled)"
	}
	return text
}

func losses(n int) string {
	switch n {
	case 0:
		return "no lost disk"
	case 1:
		return "any 1 lost disk"
	}
	return fmt.Sprintf("any %d lost disks", n)
}

// Text lists the codes and gives the recommendation.
func (c Comparison) Text() string {
	lines := []string{"  Code\tLayout\tDisks\tSurvives\tUsable\tRebuild reads"}
	note := ""
	if c.Disk != nil {
		lines[0] += "\tRebuild time\tLost block"
		note = fmt.Sprintf("\nTimes are of reading, summed over %s.\n", c.Disk)
	}
	for _, option := range c.Options {
		mark := " "
		if option.Code == c.Recommended {
			mark = "*"
		}
		lines = append(lines, fmt.Sprintf("%s %s\t%s\t%d\t%d\t%.0f%%\t%.2f",
			mark, option.Code, option.Layout, option.Disks, option.Survives, 100/option.Overhead, option.RebuildReads))
		if option.RebuildSeconds > 0 {
			lines[len(lines)-1] += "\t" + option.rebuildText() + "\t" + option.lostBlockText()
		}
	}
	return fmt.Sprintf("%s\nRecommended: --code %s\n%s\n", table(lines)+note, c.Recommended, strings.ReplaceAll(c.Reason, ". ", ".\n"))
}
