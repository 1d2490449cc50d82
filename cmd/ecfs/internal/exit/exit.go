// Package exit ties exit statuses and advice to errors.
package exit

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
)

// Code is a process's exit status.
type Code int

// The statuses of every command but fsck and the mount helper.
const (
	OK          Code = 0
	Failure     Code = 1
	Usage       Code = 2
	Degraded    Code = 3
	Damaged     Code = 4
	Interrupted Code = 130
)

// Corrected is the outcome of a check that repaired all that it found. Only ForFsck gives it a status.
const Corrected Code = -1

// ForFsck translates a status to the flags of fsck(8).
func ForFsck(code Code) Code {
	switch code {
	case OK:
		return 0
	case Corrected:
		return 1
	case Damaged:
		return 4
	case Usage:
		return 16
	case Interrupted:
		return 32
	}
	return 8
}

// ForMount translates a status to what mount(8) and umount(8) expect of a helper.
func ForMount(code Code) Code {
	switch code {
	case OK:
		return 0
	case Usage:
		return 1
	}
	return 32
}

type codedError struct {
	error
	code Code
}

func (e codedError) Unwrap() error { return e.error }

// With gives err an exit status.
func With(code Code, err error) error {
	if err == nil {
		return nil
	}
	return codedError{err, code}
}

// Usagef reports a mistake in the command line.
func Usagef(format string, args ...any) error {
	return With(Usage, fmt.Errorf(format, args...))
}

// ErrReported stands for an outcome that the command's output has already told.
var ErrReported = errors.New("see the report")

// Silently ends a command with a status and no further message.
func Silently(code Code) error {
	if code == OK {
		return nil
	}
	return With(code, ErrReported)
}

// CodeOf returns the exit status that err calls for.
func CodeOf(err error) Code {
	var coded codedError
	switch {
	case err == nil:
		return OK
	case errors.As(err, &coded):
		return coded.code
	case errors.Is(err, context.Canceled):
		return Interrupted
	}
	return Failure
}

type advisedError struct {
	error
	advice string
}

func (e advisedError) Unwrap() error { return e.error }

// Advise adds the next step to err, as a sentence.
func Advise(err error, advice string) error {
	if err == nil || advice == "" {
		return err
	}
	return advisedError{err, advice}
}

// AdviceOf returns the next step for err, if it has one.
func AdviceOf(err error) string {
	var advised advisedError
	if errors.As(err, &advised) {
		return advised.advice
	}
	return ""
}

// Report is an error as JSON: for --json, and between processes.
type Report struct {
	Message string `json:"error"`
	Advice  string `json:"advice,omitempty"`
	Code    Code   `json:"exit_code"`
}

// ReportOf describes err, which may be nil. The message has a line for each joined error, and no other newline.
func ReportOf(err error) *Report {
	if err == nil {
		return nil
	}
	return &Report{Message: text.Valid(strings.Join(lines(err), "\n")), Advice: text.Valid(AdviceOf(err)), Code: CodeOf(err)}
}

func lines(err error) []string {
	oneLine := func(s string) string { return strings.ReplaceAll(s, "\n", `\n`) }
	var joined interface {
		error
		Unwrap() []error
	}
	if !errors.As(err, &joined) || joined.Error() != errors.Join(joined.Unwrap()...).Error() {
		return []string{oneLine(err.Error())}
	}
	before, after, found := strings.Cut(err.Error(), joined.Error())
	if !found {
		return []string{oneLine(err.Error())}
	}
	var all []string
	for _, part := range joined.Unwrap() {
		for _, line := range lines(part) {
			all = append(all, oneLine(before+line+after))
		}
	}
	return slices.Compact(all)
}

// Err turns a report, which may be nil, back into an error.
func (r *Report) Err() error {
	if r == nil {
		return nil
	}
	var causes []error
	for line := range strings.SplitSeq(r.Message, "\n") {
		causes = append(causes, errors.New(line))
	}
	return With(max(r.Code, Failure), Advise(errors.Join(causes...), r.Advice))
}
