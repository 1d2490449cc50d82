package main

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/units"
	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/internal/media"
	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/tools/analyze"
)

type analyzeFlags struct {
	code, layout, read, svg, kind string
	cell                          units.SizeFlag
	lost                          []string
	disks                         int
}

type analyzeReport struct {
	analyze.Report
	Picture analyze.Picture `json:"picture"`
}

func newAnalyzeCommand(out *console.Console) *cobra.Command {
	var f analyzeFlags
	command := &cobra.Command{
		Use:   "analyze {--code CODE | --disks N | DISK...}",
		Short: "Draw a code's stripe and compute its costs, or choose a code",
		Long: `Draws the stripe of a code and computes its costs, from the plans that a mount
would follow. Without --code, compares the codes that fit and recommends one.

Given DISKs, or their --kind, it takes the layouts that ecfs would choose for
them, and advises by the time that they would spend reading. It does not open
the disks, which may be in use.

Disks and data cells are numbered from 0, as in the picture. R, L and P mark
the parity of a chain, of a local group, and of any other kind.`,
		Example: `  ecfs analyze /dev/sd[b-j]
  ecfs analyze --disks 9 --kind hdd
  ecfs analyze --code rs:6+3 --layout frm
  ecfs analyze --code xcode:7 --layout edp --lost 3 --read 0+9 --svg xcode.svg`,
		Args: cobra.ArbitraryArgs,
		RunE: func(command *cobra.Command, paths []string) error {
			changed := command.Flags().Changed
			if len(paths) > 0 && (changed("disks") || changed("kind")) {
				return exit.Usagef("the disks tell their own number and kind, so give either them or --disks and --kind")
			}
			if !changed("disks") && (len(paths) == 0 || changed("code")) {
				return f.analyzeCode(out, paths)
			}
			for _, name := range []string{"code", "layout", "cell", "lost", "read", "svg"} {
				if changed(name) && changed("disks") {
					return exit.Usagef("--disks compares many codes, so it takes no --%s", name)
				} else if changed(name) {
					return exit.Usagef("--%s needs --code", name)
				}
			}
			return f.compareCodes(out, paths)
		},
	}
	flags := command.Flags()
	flags.StringVar(&f.code, "code", "", "the `CODE`, such as rs:4+2, lrc:6+2+2, xcode:7 or clay:6+3")
	flags.StringVar(&f.layout, "layout", "", "the `LAYOUT`: standard, rotated, vertical, frm, edp, tuned or runs (default: the code's best)")
	flags.Var(&f.cell, "cell", "the size of a cell (default: the code's own)")
	flags.StringSliceVar(&f.lost, "lost", nil, "mark what is read without this `DISK`, or to rebuild it; may list several")
	flags.StringVar(&f.read, "read", "", "mark a read of the data cells `START+LENGTH`")
	flags.StringVar(&f.svg, "svg", "", "also write the picture to this `FILE`")
	flags.IntVar(&f.disks, "disks", 0, "compare the codes that fit `N` disks")
	flags.StringVar(&f.kind, "kind", "", "advise by the time of this `KIND` of disk: hdd or ssd")
	_ = command.RegisterFlagCompletionFunc("kind", oneOf("hdd", "ssd"))
	return command
}

// hardware returns the number of disks and their media, which is nil if nothing tells of it.
// Without paths, the number is the one assumed.
func (f *analyzeFlags) hardware(paths []string, assumed int) (int, *placement.Media, error) {
	if len(paths) > array.MaxDisks {
		return 0, nil, exit.Usagef("an array has 1 to %d disks, not %d", array.MaxDisks, len(paths))
	} else if len(paths) > 0 {
		disks, err := array.Inspect(paths)
		if err != nil {
			return 0, nil, err
		}
		return len(disks), new(media.Of(disks)), nil
	}
	switch keyword(f.kind) {
	case "":
		return assumed, nil, nil
	case "hdd", "hdds", "hard-disk", "hard-disks", "rotational":
		return assumed, new(media.Typical(assumed, true)), nil
	case "ssd", "ssds", "nvme", "flash":
		return assumed, new(media.Typical(assumed, false)), nil
	}
	return 0, nil, exit.Usagef("--kind takes hdd or ssd, not %q", f.kind)
}

func (f *analyzeFlags) compareCodes(out *console.Console, paths []string) error {
	disks, known, err := f.hardware(paths, f.disks)
	if err != nil {
		return err
	}
	var comparison analyze.Comparison
	if known == nil {
		comparison, err = analyze.Compare(disks)
	} else {
		comparison, err = analyze.CompareOn(disks, *known)
	}
	if err != nil {
		return exit.With(exit.Usage, err)
	}
	return console.Report(out, comparison, func(w io.Writer) { fmt.Fprint(w, comparison.Text()) })
}

func (f *analyzeFlags) analyzeCode(out *console.Console, paths []string) error {
	if f.code == "" {
		return exit.Usagef("ecfs analyze needs --code or --disks, or the disks themselves")
	}
	scenario, err := f.scenario()
	if err != nil {
		return exit.With(exit.Usage, err)
	}
	code, err := codes.Parse(f.code)
	if err != nil {
		return exit.With(exit.Usage, err)
	}
	disks, known, err := f.hardware(paths, code.Disks())
	if err != nil {
		return err
	} else if disks < code.Disks() {
		return exit.Usagef("%s needs %d distinct disks, not %d", code.Name(), code.Disks(), disks)
	}
	profile, err := cmp.Or(known, &placement.Media{ChunkSize: analyze.ChunkBytes}).NewProfile(f.code, f.layout, int(f.cell))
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
	var report analyze.Report
	if known == nil {
		report = analyze.Analyze(profile)
	} else {
		report = analyze.AnalyzeOn(profile, *known)
	}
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
