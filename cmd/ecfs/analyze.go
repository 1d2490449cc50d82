package main

import (
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/units"
	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/tools/analyze"
)

type analyzeFlags struct {
	code, layout, read, svg string
	cell                    units.SizeFlag
	lost                    []string
	disks                   int
}

type analyzeReport struct {
	analyze.Report
	Picture analyze.Picture `json:"picture"`
}

func newAnalyzeCommand(out *console.Console) *cobra.Command {
	var f analyzeFlags
	command := &cobra.Command{
		Use:   "analyze {--code CODE | --disks N}",
		Short: "Draw a code's stripe and compute its costs, or choose a code",
		Long: `Draws the stripe of a code and computes its costs, from the plans that a mount
would follow. With --disks, compares the codes that fit and recommends one.
It needs no disks.

Disks and data cells are numbered from 0, as in the picture. R, L and P mark
the parity of a chain, of a local group, and of any other kind.`,
		Example: `  ecfs analyze --disks 9
  ecfs analyze --code rs:6+3 --layout frm
  ecfs analyze --code xcode:7 --layout edp --lost 3 --read 0+9 --svg xcode.svg`,
		Args: operands(),
		RunE: func(command *cobra.Command, _ []string) error {
			if !command.Flags().Changed("disks") {
				return f.analyzeCode(out)
			}
			for _, name := range []string{"code", "layout", "cell", "lost", "read", "svg"} {
				if command.Flags().Changed(name) {
					return exit.Usagef("--disks compares many codes, so it takes no --%s", name)
				}
			}
			comparison, err := analyze.Compare(f.disks)
			if err != nil {
				return exit.With(exit.Usage, err)
			}
			return console.Report(out, comparison, func(w io.Writer) { fmt.Fprint(w, comparison.Text()) })
		},
	}
	flags := command.Flags()
	flags.StringVar(&f.code, "code", "", "the `CODE`, such as rs:4+2, lrc:6+2+2, xcode:7 or clay:6+3")
	flags.StringVar(&f.layout, "layout", "", "the `LAYOUT`: standard, rotated, vertical, frm, edp or tuned (default: the code's best)")
	flags.Var(&f.cell, "cell", "the size of a cell (default: the code's own)")
	flags.StringSliceVar(&f.lost, "lost", nil, "mark what is read without this `DISK`, or to rebuild it; may list several")
	flags.StringVar(&f.read, "read", "", "mark a read of the data cells `START+LENGTH`")
	flags.StringVar(&f.svg, "svg", "", "also write the picture to this `FILE`")
	flags.IntVar(&f.disks, "disks", 0, "compare the codes that fit `N` disks")
	return command
}

func (f *analyzeFlags) analyzeCode(out *console.Console) error {
	if f.code == "" {
		return exit.Usagef("ecfs analyze needs --code or --disks")
	}
	scenario, err := f.scenario()
	if err != nil {
		return exit.With(exit.Usage, err)
	}
	profile, err := placement.NewProfile(f.code, f.layout, int(f.cell), analyze.ChunkBytes)
	if err != nil {
		return exit.With(exit.Usage, err)
	}
	picture, err := analyze.Draw(profile, scenario)
	if err != nil {
		return exit.With(exit.Usage, err)
	}
	if f.svg != "" {
		if err := os.WriteFile(f.svg, []byte(picture.SVG()), 0o666); err != nil {
			return fmt.Errorf("cannot write the picture: %w", err)
		}
	}
	report := analyze.Analyze(profile)
	return console.Report(out, analyzeReport{report, picture}, func(w io.Writer) {
		fmt.Fprint(w, picture.Text(out.Color()), "\n", report.Text())
	})
}

func (f *analyzeFlags) scenario() (scenario analyze.Scenario, err error) {
	for _, typed := range f.lost {
		disk, err := strconv.Atoi(strings.TrimSpace(typed))
		if err != nil {
			return scenario, fmt.Errorf("--lost takes a disk's number in the picture, not %q", typed)
		}
		scenario.Lost = append(scenario.Lost, disk)
	}
	if f.read != "" {
		scenario.Read, err = analyze.ParseRange(f.read)
	}
	return scenario, err
}
