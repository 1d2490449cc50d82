package main

import (
	"context"
	"fmt"
	"path/filepath"
	"runtime/debug"
	"slices"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/attach"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
)

// addBuildCommands is set in the build that writes the manual.
var addBuildCommands func(root *cobra.Command)

func newRootCommand(out *console.Console) *cobra.Command {
	cobra.EnableCommandSorting = false
	cobra.EnableCaseInsensitive = true
	root := withSubcommands(&cobra.Command{
		Use:   "ecfs",
		Short: "An erasure-coded filesystem for one machine's disks",
		Long: `ecfs makes one POSIX filesystem of a machine's disks, and keeps every file
readable when some of them die. Try "ecfs demo" first.

A DISK is a block device, an image file or a directory. ecfs:UUID or ecfs:NAME
stands for all the block devices of an array. An ARRAY is a mount point, or the
disks of an array that is not mounted.`,
		Version:       programVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
	})
	root.SetOut(out.Stdout)
	root.SetErr(out.Stderr)
	root.PersistentFlags().BoolVar(&out.JSON, "json", false, "write results, progress and errors as JSON")
	root.PersistentFlags().BoolVarP(&out.Quiet, "quiet", "q", false, "leave out progress and confirmations")
	root.SetFlagErrorFunc(func(_ *cobra.Command, err error) error { return exit.With(exit.Usage, err) })

	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title})
		for _, command := range commands {
			command.GroupID = title
			root.AddCommand(command)
		}
	}
	group("Use an array:", newCreateCommand(out), newMountCommand(out), newUnmountCommand(), newSyncCommand())
	group("Watch it:", newStatusCommand(out), newEventsCommand(out), newScanCommand(out))
	group("Repair it:", newRebuildCommand(out), newScrubCommand(out), newFsckCommand(out), newExtractCommand(out))
	group("Change it:", newDiskCommand(out), newProfileCommand(out), newConvertCommand(out), newDefragmentCommand(out), newJobCommand(out), newSetCommand(out), newTrimCommand(out), newEraseCommand(out))
	group("Learn:",
		newDemoCommand(out),
		newAnalyzeCommand(out),
		newBenchCommand(out),
		newVersionCommand(out),
	)
	root.AddCommand(newMountHelperCommand(out), newUnmountHelperCommand(out), newLabelSearchCommand(out), newWriteBackCommand())
	if addBuildCommands != nil {
		addBuildCommands(root)
	}
	return root
}

// run executes a command line, and reports its outcome.
func run(ctx context.Context, argv []string, out *console.Console) exit.Code {
	root := newRootCommand(out)
	arguments := commandLine(argv)
	root.SetArgs(arguments)
	command, _, _ := root.Find(arguments)
	err := execute(ctx, root)
	if exit.CodeOf(err) == exit.Usage {
		// A bad flag stops the parser before it sees those that follow.
		out.JSON = out.JSON || slices.Contains(arguments, "--json")
		if exit.AdviceOf(err) == "" {
			err = exit.Advise(err, fmt.Sprintf("See `%s --help`.", command.CommandPath()))
		}
	}
	out.Fail(err)
	return exitCode(command, exit.CodeOf(err))
}

// commandLine adds the command that is implied when mount(8), umount(8) or fsck(8) runs the program.
func commandLine(argv []string) []string {
	if len(argv) == 0 {
		return []string{}
	}
	var implied string
	arguments := argv[1:]
	switch name := filepath.Base(argv[0]); name {
	case mountHelperName, unmountHelperName:
		implied = name
	case fuseHelperName:
		implied = mountHelperName
	case "fsck.ecfs":
		implied = "fsck"
	default: // For the type fuse.ecfs, libfuse runs "ecfs SOURCE DIR -o OPTIONS".
		if len(arguments) < 3 || arguments[2] != "-o" {
			return arguments
		}
		if _, isName := attach.CutSource(arguments[0]); !isName && !filepath.IsAbs(arguments[0]) {
			return arguments
		}
		implied = mountHelperName
	}
	return append([]string{implied}, arguments...)
}

// exitCode translates a status for the commands whose callers have conventions of their own.
func exitCode(command *cobra.Command, code exit.Code) exit.Code {
	switch command.Name() {
	case "fsck":
		return exit.ForFsck(code)
	case mountHelperName, unmountHelperName:
		return exit.ForMount(code)
	}
	return code
}

// execute turns a panic into a failure: Go's own status for one, 2, means something else here.
func execute(ctx context.Context, root *cobra.Command) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			root.PrintErrf("%s\n", debug.Stack())
			err = fmt.Errorf("internal error: %v", cause)
		}
	}()
	return root.ExecuteContext(ctx)
}
