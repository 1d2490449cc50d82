// Command compare measures ecfs beside other software on this machine.
//
//	go run ./tools/compare kernels
//	go run ./tools/compare filesystems --ecfs PROGRAM
//
// The contenders take turns within one run, so the ratios mean more than the speeds.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
)

// A result holds one workload's medians over the rounds. More is better.
type result struct {
	Workload string  `json:"workload"`
	Unit     string  `json:"unit"`
	Ecfs     float64 `json:"ecfs"`
	Other    float64 `json:"other"`
	Ratio    float64 `json:"ratio"` // the median of each round's ratio
}

type comparison struct {
	Setting string   `json:"setting"`
	Other   string   `json:"other"`
	Results []result `json:"results"`
}

func summarise(workload, unit string, ours, theirs []float64) result {
	ratios := make([]float64, len(ours))
	for i := range ratios {
		ratios[i] = ours[i] / theirs[i]
	}
	return result{workload, unit, median(ours), median(theirs), median(ratios)}
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func (c comparison) write(w io.Writer, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(w).Encode(c)
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "%s\n\nworkload\tunit\tecfs\t%s\tratio\n", c.Setting, c.Other)
	for _, r := range c.Results {
		fmt.Fprintf(table, "%s\t%s\t%.1f\t%.1f\t%.2f\n", r.Workload, r.Unit, r.Ecfs, r.Other, r.Ratio)
	}
	return table.Flush()
}

// parseSize reads 64K as ecfs does: in powers of two.
func parseSize(flag, typed string, least, most int64) (int64, error) {
	text := strings.TrimSuffix(strings.ToLower(strings.TrimSpace(typed)), "b")
	if strings.TrimRight(text, "kmgt") != text {
		text += "i"
	}
	size, err := humanize.ParseBytes(text)
	if err != nil || size < uint64(least) || size > uint64(most) || size%4096 != 0 {
		return 0, fmt.Errorf("--%s takes a multiple of 4 KiB from %s to %s, not %q", flag, humanize.IBytes(uint64(least)), humanize.IBytes(uint64(most)), typed)
	}
	return int64(size), nil
}

func checkRounds(rounds int) error {
	const roundsMax = 10_000
	if rounds < 1 || rounds > roundsMax {
		return fmt.Errorf("--rounds takes 1 to %d, not %d", roundsMax, rounds)
	}
	return nil
}

// execute runs a program, and returns its output. A failure carries what the program said.
func execute(ctx context.Context, program string, arguments ...string) ([]byte, error) {
	var complaints bytes.Buffer
	command := exec.CommandContext(ctx, program, arguments...)
	command.Stderr = &complaints
	output, err := command.Output()
	if err != nil && ctx.Err() != nil {
		return nil, fmt.Errorf("%s was stopped: %w", program, context.Cause(ctx))
	} else if err != nil {
		return nil, fmt.Errorf("%q: %w: %s", command.Args, err, bytes.TrimSpace(complaints.Bytes()))
	}
	return output, nil
}

func newRootCommand() *cobra.Command {
	var asJSON bool
	root := &cobra.Command{Use: "compare", Short: "Measure ecfs beside other software", SilenceUsage: true}
	root.CompletionOptions.DisableDefaultCmd = true
	root.PersistentFlags().BoolVar(&asJSON, "json", false, "write the results as JSON")
	report := func(c comparison) error { return c.write(root.OutOrStdout(), asJSON) }
	root.AddCommand(newKernelsCommand(report), newFilesystemsCommand(report))
	return root
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := newRootCommand().ExecuteContext(ctx)
	stop()
	if err != nil {
		os.Exit(1)
	}
}
