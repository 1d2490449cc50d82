package logging

import (
	"log/slog"
	"os"

	"github.com/coreos/go-systemd/v22/journal"
	"golang.org/x/sys/unix"
)

// A log file this long is set aside when a daemon starts, in place of the last one that was.
const fileBytesMax = 4 << 20

// New returns a daemon's logger. In the background it prefers the journal; otherwise
// it writes to standard error, natively if that is the journal.
func New(background bool) *slog.Logger {
	if underSystemd, _ := journal.StderrIsJournalStream(); (background || underSystemd) && journal.Enabled() {
		return slog.New(journalHandler{send: journal.Send})
	}
	return slog.New(slog.NewTextHandler(os.Stderr, nil))
}

// RedirectStderr appends standard error to a file, which so also gets the trace of a crash.
func RedirectStderr(path string) error {
	if info, err := os.Stat(path); err == nil && info.Size() > fileBytesMax {
		_ = os.Rename(path, path+".old") // A long log is better than none.
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE|unix.O_NOFOLLOW, 0o600)
	if err != nil {
		return err
	}
	defer file.Close()
	return unix.Dup3(int(file.Fd()), unix.Stderr, 0)
}
