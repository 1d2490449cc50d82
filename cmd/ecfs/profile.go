package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/report"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/units"
)

type profileFlags struct {
	code, layout string
	cell         units.SizeFlag
}

func (p *profileFlags) addTo(command *cobra.Command) {
	command.Flags().StringVar(&p.code, "code", "", "erasure `CODE`, such as 4+2, mirror:3, lrc:6+2+2 or clay:6+3")
	command.Flags().StringVar(&p.layout, "layout", "", "`LAYOUT` of the stripes, if not the code's best")
	command.Flags().Var(&p.cell, "cell", "size of a cell, the unit of coding")
	_ = command.RegisterFlagCompletionFunc("layout", oneOf("standard", "rotated", "vertical", "frm", "edp", "tuned", "runs"))
}

func newProfileCommand(out *console.Console) *cobra.Command {
	return withSubcommands(&cobra.Command{
		Use:   "profile",
		Short: "Set or show how a directory's data is coded",
	}, newProfileSetCommand(out), newProfileShowCommand(out))
}

func newProfileSetCommand(out *console.Console) *cobra.Command {
	var flags profileFlags
	command := &cobra.Command{
		Use:   "set [--code CODE] [--layout LAYOUT] [--cell SIZE] PATH",
		Short: "Choose the profile for new data under a path",
		Long: `Chooses the code, layout and cell size for new data under PATH. What is
stored already stays as it is until "ecfs convert".

With --code, the layout and the cell size default to that code's best.
Without it, what is not given stays as it is.`,
		Example: "  ecfs profile set --code 3+3 /srv/media/photos",
		Args:    operands("PATH"),
		RunE: func(command *cobra.Command, args []string) error {
			if flags == (profileFlags{}) {
				return exit.Usagef("give --code, --layout or --cell")
			}
			return withInode(command.Context(), args[0], func(t target, inode admin.Inode) error {
				change := admin.ProfileChange{Inode: inode, Code: flags.code, Layout: flags.layout, CellSize: int(flags.cell)}
				profile, err := admin.SetProfile.Call(command.Context(), t, change, nil)
				if err != nil {
					return err
				}
				return console.Confirm(out, profile, func(w io.Writer) {
					fmt.Fprintf(w, "New data is stored as %s.\nTo rewrite what is there: ecfs convert %s\n",
						report.Profile(profile.Code, profile.Layout, profile.CellSize), text.Shell(args[0]))
				})
			})
		},
	}
	flags.addTo(command)
	return command
}

func newProfileShowCommand(out *console.Console) *cobra.Command {
	return &cobra.Command{
		Use:   "show PATH",
		Short: "Show a path's profile, its bytes under each code, and how scattered they are",
		Args:  operands("PATH"),
		RunE: func(command *cobra.Command, args []string) error {
			return withInode(command.Context(), args[0], func(t target, inode admin.Inode) error {
				use, err := admin.ShowProfile.Call(command.Context(), t, inode, nil)
				if err != nil {
					return err
				}
				return console.Report(out, use, func(w io.Writer) { report.ProfileUse(w, use) })
			})
		},
	}
}
