package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/units"
	"github.com/ecfs/ecfs/tools/bench"
)

type benchFlags struct {
	experiments []string
	size, cell  units.SizeFlag
	reads       int
	svg         string
}

func newBenchCommand(out *console.Console) *cobra.Command {
	var f benchFlags
	command := &cobra.Command{
		Use:   "bench [DISK...]",
		Short: "Measure codes and layouts side by side",
		Long: `Runs the experiments of five papers through the stripe engine, and checks every
byte that it reads back.

  frm       EC-FRM against standard and rotated layouts, for RS and LRC
  edp       EDP and tuned against horizontal and vertical, for six XOR codes
  ufp       UFP-LRC against LRC
  fusion    EC-Fusion against RS and MSR
  carousel  Carousel against RS

With no DISK it uses model disks in memory, once as SSDs and once as hard disks,
and accounts the time that each would take. The results are the same on every
machine. All five take a few minutes; --size 4M takes much less, but smaller
chunks and cells make seeks weigh more than they do.

Each DISK must be a blank block device, a blank image or an empty directory,
and is left so. Six are enough for some trials, and sixteen for all. A block
device is read whole up to 1 GiB; a larger one is read wherever it will be
written, and sampled elsewhere.`,
		Example: `  ecfs bench
  ecfs bench --only frm,carousel --svg charts
  ecfs bench /dev/sd[b-g]`,
		Args: cobra.ArbitraryArgs,
		RunE: func(command *cobra.Command, disks []string) error { return f.run(command.Context(), out, disks) },
	}
	flags := command.Flags()
	flags.StringSliceVar(&f.experiments, "only", nil, "run only this `EXPERIMENT`; may list several")
	flags.Var(&f.size, "size", "store this much on each disk, a power of two (default: one chunk on model disks, else up to 128M)")
	flags.Var(&f.cell, "cell", "the size of a cell (default: each experiment's own)")
	flags.IntVar(&f.reads, "reads", bench.DefaultReads, "sample at most `N` reads for each figure")
	flags.StringVar(&f.svg, "svg", "", "also draw each table, as a file in `DIR`")
	return command
}

func (f *benchFlags) run(ctx context.Context, out *console.Console, disks []string) error {
	if f.reads < 1 {
		return exit.Usagef("--reads must be at least 1, not %d", f.reads)
	}
	if f.svg != "" {
		if err := checkChartDirectory(f.svg); err != nil {
			return fmt.Errorf("cannot write charts to %q: %w", f.svg, err)
		}
	}
	ctx, stop := untilOutputIsLost(ctx)
	report, err := bench.Run(ctx, bench.Options{
		Experiments: f.experiments, Disks: disks, Size: int64(f.size), Cell: int(f.cell), Reads: f.reads,
		Progress: func(p bench.Progress) { showBenchProgress(out, p) },
	})
	stop()
	clearBenchProgress(out)
	switch {
	case errors.Is(err, bench.ErrOptions):
		return exit.With(exit.Usage, err)
	case err != nil:
		return err
	}
	if report.Setting.Cached {
		out.Warn("some disks refuse direct I/O, so these are times of the page cache")
	}
	if report.Setting.Shared {
		out.Warn("some disks lie on one device, so they cannot work in parallel")
	}
	encodable := report
	encodable.Setting.Disks = []string{}
	for _, path := range report.Setting.Disks {
		encodable.Setting.Disks = append(encodable.Setting.Disks, text.Valid(path))
	}
	err = console.Report(out, encodable, func(w io.Writer) { fmt.Fprint(w, report.Text()) })
	if err != nil || f.svg == "" {
		return err
	}
	if err := writeCharts(report, f.svg); err != nil {
		return fmt.Errorf("cannot write the charts: %w", err)
	}
	return nil
}

// untilOutputIsLost ends a run whose terminal or pipe has closed. The signal
// would otherwise end the process before the disks are blank again.
func untilOutputIsLost(ctx context.Context) (context.Context, context.CancelFunc) {
	signals := []os.Signal{unix.SIGPIPE}
	if !signal.Ignored(unix.SIGHUP) { // as under nohup
		signals = append(signals, unix.SIGHUP)
	}
	return signal.NotifyContext(ctx, signals...)
}

// checkChartDirectory finds out before a long run whether dir can be made and
// written. It makes nothing, since dir may lie in a scratch directory.
func checkChartDirectory(dir string) error {
	for {
		err := unix.Access(dir+"/", unix.W_OK|unix.X_OK)
		parent := filepath.Dir(filepath.Clean(dir))
		if !errors.Is(err, unix.ENOENT) || parent == dir {
			return err
		}
		dir = parent
	}
}

func writeCharts(report bench.Report, dir string) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	for _, table := range report.Tables {
		drawn, err := report.SVG(table)
		if err != nil {
			return err
		}
		// Not Join, which would cancel a ".." that follows a symbolic link.
		if err := os.WriteFile(dir+"/"+table.ID+".svg", drawn, 0o666); err != nil {
			return err
		}
	}
	return nil
}

func showBenchProgress(out *console.Console, p bench.Progress) {
	columns, _ := console.TerminalSize(out.Stderr)
	switch {
	case out.Quiet:
	case out.JSON:
		_ = json.NewEncoder(out.Stderr).Encode(struct {
			Type string `json:"type"`
			bench.Progress
		}{"progress", p})
	case columns > 0:
		fmt.Fprintf(out.Stderr, "\r\x1b[K%.*s", columns-1, fmt.Sprintf("bench: %d of %d done; %s", p.Done, p.Total, p.Trial))
	}
}

func clearBenchProgress(out *console.Console) {
	if columns, _ := console.TerminalSize(out.Stderr); columns > 0 && !out.Quiet && !out.JSON {
		fmt.Fprint(out.Stderr, "\r\x1b[K")
	}
}
