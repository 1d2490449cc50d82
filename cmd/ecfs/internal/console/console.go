// Package console writes results to standard output and diagnostics to standard error,
// as text or as JSON.
package console

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
)

// Console is where a command speaks.
type Console struct {
	Stdout, Stderr io.Writer
	JSON, Quiet    bool
}

// New returns a console that writes text.
func New(stdout, stderr io.Writer) *Console {
	return &Console{Stdout: stdout, Stderr: stderr}
}

// TerminalSize returns the columns and rows of w, or zeros if it is no terminal that can redraw.
func TerminalSize(w io.Writer) (columns, rows int) {
	file, ok := w.(*os.File)
	if !ok || os.Getenv("TERM") == "dumb" {
		return 0, 0
	}
	columns, rows, err := term.GetSize(int(file.Fd()))
	if err != nil {
		return 0, 0
	}
	if columns == 0 { // as on a serial line
		return 80, 24
	}
	return columns, rows
}

// Color reports whether standard output should be coloured.
func (c *Console) Color() bool {
	columns, _ := TerminalSize(c.Stdout)
	return columns > 0 && os.Getenv("NO_COLOR") == ""
}

// Report writes a result: as one line of JSON, or else through asText.
func Report[R any](c *Console, result R, asText func(io.Writer)) error {
	if c.JSON {
		return encode(c.Stdout, result)
	}
	buffered := bufio.NewWriter(c.Stdout)
	asText(buffered)
	return buffered.Flush()
}

// Confirm is Report for a result whose text --quiet leaves out.
func Confirm[R any](c *Console, result R, asText func(io.Writer)) error {
	if c.Quiet && !c.JSON {
		return nil
	}
	return Report(c, result, asText)
}

// Done confirms a change that has no other result.
func (c *Console) Done(sentence string) error {
	return Confirm(c, map[string]string{"message": sentence}, func(w io.Writer) {
		fmt.Fprintln(w, text.Safe(sentence))
	})
}

// Warn tells of something that does not stop the command.
func (c *Console) Warn(message string) {
	if c.JSON {
		_ = encode(c.Stderr, map[string]string{"warning": message})
		return
	}
	fmt.Fprintln(c.Stderr, "ecfs: warning:", text.Safe(message))
}

// Fail tells why a command failed, if it did.
func (c *Console) Fail(err error) {
	if err == nil || errors.Is(err, exit.ErrReported) {
		return
	}
	report := exit.ReportOf(err)
	if c.JSON {
		_ = encode(c.Stderr, report)
		return
	}
	for line := range strings.SplitSeq(report.Message, "\n") {
		fmt.Fprintln(c.Stderr, "ecfs:", text.Safe(line))
	}
	if report.Advice != "" {
		fmt.Fprintln(c.Stderr, text.Safe(report.Advice))
	}
}

func encode[V any](w io.Writer, value V) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(text.ValidThroughout(value))
}
