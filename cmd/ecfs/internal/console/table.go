package console

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
)

// Table writes rows in aligned columns, each cell made safe for the terminal.
func Table(w io.Writer, indent string, rows [][]string) {
	var aligned strings.Builder
	columns := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for _, cell := range row {
			fmt.Fprint(columns, text.Safe(cell), "\t")
		}
		fmt.Fprintln(columns)
	}
	_ = columns.Flush() // A strings.Builder does not fail.
	for line := range strings.Lines(aligned.String()) {
		fmt.Fprintln(w, indent+strings.TrimRight(line, " \n"))
	}
}
