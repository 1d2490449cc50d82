package bench

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"text/tabwriter"
)

// Text lays the report out for a terminal.
func (r Report) Text() string {
	var out strings.Builder
	fmt.Fprintln(&out, r.Setting.summary())
	if r.Setting.Model {
		fmt.Fprintln(&out, "Time is accounted, not waited for: a request takes as long as its busiest disk,\nfrom the seeks and bytes that the engine asked for. Computing is not counted.")
	}
	for _, t := range r.Tables {
		fmt.Fprintf(&out, "\n%s\n", t.Title)
		out.WriteString(t.text())
	}
	fmt.Fprintln(&out, "\nPercentages compare a row with the first of its group. Parallelism is the bytes\nasked for over those read from the busiest disk. Disk time is summed over the\ndisks, for each MiB of the file. Speed is that of one read at a time, and\nthroughput that of enough readers to keep the busiest disk at work.")
	for _, s := range r.Skipped {
		fmt.Fprintf(&out, "Skipped: %s, %s, which needs %d disks.\n", s.Experiment, s.Group, s.Disks)
	}
	fmt.Fprintf(&out, "%d MiB were read back and matched what was written.\n", r.VerifiedBytes/mebibyte)
	return out.String()
}

// summary is one line. Paths are quoted, so that they hold no control characters.
func (s Setting) summary() string {
	var disks []string
	if s.Model {
		for _, c := range s.Clocks {
			disks = append(disks, fmt.Sprintf("%s %g ms a seek, %g MB/s, %d MiB chunks", c.Name, c.SeekSeconds*1e3, c.BytesPerSecond/1e6, c.ChunkBytes/mebibyte))
		}
		return fmt.Sprintf("Model disks: %s.", strings.Join(disks, "; "))
	}
	for _, path := range s.Disks {
		disks = append(disks, strconv.Quote(path))
	}
	return fmt.Sprintf("Scratch disks, %d MiB on each: %s.", s.Size/mebibyte, strings.Join(disks, ", "))
}

func (t Table) text() string {
	var out strings.Builder
	w := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	headings, units := "\t\t", "\t\t"
	for _, c := range t.Columns {
		headings, units = headings+"\t"+c.Heading, units+"\t"+c.Unit
	}
	fmt.Fprintf(w, "%s\n%s\n", headings, units)
	for _, group := range t.groups() {
		for i, row := range group {
			label := ""
			if i == 0 {
				label = row.Group
			}
			fmt.Fprintf(w, "\t%s\t%s", label, row.Name)
			for _, c := range t.Columns {
				fmt.Fprint(w, "\t", strings.TrimRight(fmt.Sprintf("%5s %5s", figure(row.Values[c.Key]), change(group, i, c)), " "))
			}
			fmt.Fprintln(w)
		}
	}
	_ = w.Flush()
	return out.String()
}

// figure keeps about three digits.
func figure(value float64) string {
	switch size := math.Abs(value); {
	case size >= 99.95:
		return fmt.Sprintf("%.0f", value)
	case size >= 9.995:
		return fmt.Sprintf("%.1f", value)
	}
	return fmt.Sprintf("%.2f", value)
}

// change compares a row with the first of its group.
func change(group []Row, i int, c Column) string {
	base := group[0].Values[c.Key]
	if i == 0 || base == 0 {
		return ""
	}
	percent := int(math.Round((group[i].Values[c.Key]/base - 1) * 100))
	if percent == 0 {
		return "±0%"
	}
	return fmt.Sprintf("%+d%%", percent)
}
