//go:build manual

package main

import (
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

// Built with this tag, the program can write its manual and completions, for packaging.
// The tag keeps the Markdown libraries that this takes out of the program that users run.
func init() {
	addBuildCommands = func(root *cobra.Command) {
		root.AddCommand(&cobra.Command{
			Use: "write-manual DIR", Hidden: true, Args: operands("DIR"),
			RunE: func(_ *cobra.Command, args []string) error { return writeManual(root, args[0]) },
		})
	}
}

// writeManual fills dir as /usr/share is to be filled.
func writeManual(root *cobra.Command, dir string) error {
	var err error
	path := func(name string) string {
		name = filepath.Join(dir, name)
		err = errors.Join(err, os.MkdirAll(filepath.Dir(name), 0o755))
		return name
	}
	completionErr := errors.Join(
		root.GenBashCompletionFileV2(path("bash-completion/completions/ecfs"), true),
		root.GenZshCompletionFile(path("zsh/vendor-completions/_ecfs")),
		root.GenFishCompletionFile(path("fish/vendor_completions.d/ecfs.fish"), true))

	pages := filepath.Dir(path("man/man8/ecfs.8"))
	header := &doc.GenManHeader{Section: "8", Source: "ecfs " + programVersion(), Manual: "System Administration"}
	markUp(root)
	manErr := doc.GenManTree(root, header, pages)
	for _, helper := range root.Commands() {
		if name := helper.Name(); name == mountHelperName || name == unmountHelperName {
			root.RemoveCommand(helper)
			helper.DisableAutoGenTag = true
			manErr = errors.Join(manErr, doc.GenManTree(helper, header, pages))
		}
	}
	return errors.Join(err, completionErr, manErr)
}

// markUp turns the help's indented tables into the code blocks of the Markdown that the generator reads.
func markUp(command *cobra.Command) {
	command.DisableAutoGenTag = true
	command.Long = strings.ReplaceAll(command.Long, "\n  ", "\n    ")
	for _, child := range command.Commands() {
		markUp(child)
	}
}
