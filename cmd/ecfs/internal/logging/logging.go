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
// It follows a symbolic link only if the user chose the path.
func RedirectStderr(path string, chosen bool) (restore func(), err error) {
	if info, err := os.Lstat(path); err == nil && info.Size() > fileBytesMax {
		_ = os.Rename(path, path+".old") // A long log is better than none.
	}
	flags := os.O_WRONLY | os.O_APPEND | os.O_CREATE
	if !chosen {
		flags |= unix.O_NOFOLLOW
	}
	file, err := os.OpenFile(path, flags, 0o600)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	former, err := unix.FcntlInt(uintptr(unix.Stderr), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return func() { _ = unix.Dup3(former, unix.Stderr, 0) }, unix.Dup3(int(file.Fd()), unix.Stderr, 0)
}
