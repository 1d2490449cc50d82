package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
)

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

// operands checks a command's operands against their names. One that ends in "..." may repeat.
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

// keyword reads a fixed word in any letter case, with spaces or underscores for its hyphens.
func keyword(typed string) string {
	return strings.Join(strings.Fields(strings.ToLower(strings.ReplaceAll(typed, "_", " "))), "-")
}

func oneOf(words ...string) cobra.CompletionFunc {
	return cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)
}

// operandFrom completes the operand at a position from words, and the others as paths.
func operandFrom(position int, words ...string) cobra.CompletionFunc {
	return func(command *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) != position {
			return nil, cobra.ShellCompDirectiveDefault
		}
		return oneOf(words...)(command, args, typed)
	}
}
