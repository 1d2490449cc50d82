package main

import (
	"context"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
)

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
	group("Learn:",
		newAnalyzeCommand(out),
		newVersionCommand(out),
	)
	return root
}

// run executes a command line, and reports its outcome.
func run(ctx context.Context, argv []string, out *console.Console) exit.Code {
	root := newRootCommand(out)
	arguments := argv[1:]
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
	return exit.CodeOf(err)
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

// withSubcommands makes a command that only holds others refuse a name that it lacks.
func withSubcommands(parent *cobra.Command, children ...*cobra.Command) *cobra.Command {
	parent.AddCommand(children...)
	parent.Args = cobra.ArbitraryArgs
	parent.SuggestionsMinimumDistance = 2
	parent.RunE = func(command *cobra.Command, args []string) error {
		if len(args) == 0 {
			return command.Help()
		}
		err := exit.Usagef("%s has no command %q", command.CommandPath(), args[0])
		if similar := command.SuggestionsFor(args[0]); len(similar) > 0 {
			return exit.Advise(err, "Did you mean "+strings.Join(similar, " or ")+"?")
		}
		return err
	}
	return parent
}

// operands checks a command's operands against their names. A last name that ends in "..." may repeat.
func operands(names ...string) cobra.PositionalArgs {
	repeats := slices.ContainsFunc(names, func(name string) bool { return strings.HasSuffix(name, "...") })
	return func(command *cobra.Command, args []string) error {
		switch {
		case len(args) < len(names):
			return exit.Usagef("%s needs %s", command.CommandPath(), strings.Join(names, " "))
		case len(args) > len(names) && !repeats:
			return exit.Usagef("unexpected operand %q", args[len(names)])
		}
		return nil
	}
}
