// Command compare measures ecfs beside other software on this machine.
//
//	go run ./tools/compare kernels
//	go run ./tools/compare filesystems --ecfs PROGRAM [--hard-disks] [--only WORKLOAD,...]
//
// The contenders take turns within one run, so the ratios mean more than the speeds.
package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"syscall"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
)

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
