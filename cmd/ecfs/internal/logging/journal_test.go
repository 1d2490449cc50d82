package logging

import (
	"log/slog"
	"maps"
	"testing"

	"github.com/coreos/go-systemd/v22/journal"
)

func TestJournalEntry(t *testing.T) {
	sent := 0
	log := slog.New(journalHandler{send: func(message string, priority journal.Priority, fields map[string]string) error {
		sent++
		want := map[string]string{"SYSLOG_IDENTIFIER": "ecfs", "ECFS_MOUNT": "/srv", "ECFS_DISK_LAST_PATH": `/a\nb`}
		if message != `gone mount=/srv disk_last-path=/a\nb` || priority != journal.PriWarning || !maps.Equal(fields, want) {
			t.Errorf("sent %q at %d with %v", message, priority, fields)
		}
		return nil
	}})
	log.Debug("unheard")
	log.With("mount", "/srv").WithGroup("disk").Warn("gone", "last-path", "/a\nb")
	if sent != 1 {
		t.Errorf("sent %d entries", sent)
	}
}
