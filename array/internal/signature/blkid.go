package signature

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"time"

	"github.com/ecfs/ecfs/internal/shield"
)

// Exit statuses, from blkid(8).
const (
	blkidNothing    = 2
	blkidAmbivalent = 8
)

// AskBlkid names what blkid finds at a path. It returns "" if that is nothing,
// or if blkid is not installed.
func AskBlkid(ctx context.Context, path string) (string, error) { return askBlkid(ctx, path, nil) }

func askBlkid(ctx context.Context, path string, stdin io.Reader) (string, error) {
	// Probing bypasses blkid's cache, which may describe another disk.
	output, err := run(ctx, stdin, "blkid", "-p", "-o", "export", "-s", "TYPE", "-s", "PTTYPE", "--", path)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		switch {
		case exit.ExitCode() == blkidAmbivalent:
			return "the signatures of several formats, says blkid", nil
		case exit.ExitCode() == blkidNothing && len(exit.Stderr) == 0:
			return "", nil
		}
	}
	for line := range strings.Lines(output) {
		switch tag, value, _ := strings.Cut(strings.TrimSpace(line), "="); tag {
		case "TYPE":
			return fmt.Sprintf("what blkid knows as %q", value), nil
		case "PTTYPE":
			return fmt.Sprintf("a partition table that blkid knows as %q", value), nil
		}
	}
	return "", err
}

// AskWipefs locates every signature that blkid's library knows, which blkid
// itself cannot. It erases nothing, and finds nothing if wipefs is not installed.
func AskWipefs(ctx context.Context, path string) (found []Range, err error) {
	output, err := run(ctx, nil, "wipefs", "--no-act", "--noheadings", "--output", "OFFSET,LENGTH", "--", path)
	for line := range strings.Lines(output) {
		var r Range
		if _, err := fmt.Sscan(line, &r.Offset, &r.Length); err != nil {
			return found, fmt.Errorf("wipefs printed %q: %w", line, err)
		}
		found = append(found, r)
	}
	return found, err
}

// run gives no output and no error for a program that is not installed.
func run(ctx context.Context, stdin io.Reader, name string, args ...string) (string, error) {
	// Users and services often lack the administrator's directories in PATH.
	for _, candidate := range []string{name, "/usr/sbin/" + name, "/sbin/" + name} {
		program, err := exec.LookPath(candidate)
		if err != nil {
			continue
		}
		command := shield.Command(ctx, program, args...)
		command.Stdin, command.WaitDelay = stdin, time.Second
		output, err := command.Output()
		if exit, ok := errors.AsType[*exec.ExitError](err); ok {
			err = fmt.Errorf("%s: %w: %q", name, err, strings.TrimSpace(string(exit.Stderr)))
		} else if err != nil {
			err = fmt.Errorf("%s: %w", name, err)
		}
		return string(output), err
	}
	return "", nil
}
