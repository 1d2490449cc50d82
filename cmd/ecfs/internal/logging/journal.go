// Package logging sends a daemon's log to the systemd journal or to a file.
package logging

import (
	"context"
	"log/slog"
	"slices"
	"strings"

	"github.com/coreos/go-systemd/v22/journal"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
)

// journalHandler gives each attribute a journal field, and repeats it in the message that people read.
type journalHandler struct {
	send   func(message string, priority journal.Priority, fields map[string]string) error
	prefix string
	attrs  []slog.Attr
}

func (journalHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelInfo
}

func (h journalHandler) WithGroup(name string) slog.Handler {
	h.prefix += name + "_"
	return h
}

func (h journalHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.attrs = slices.Clip(h.attrs)
	for _, attr := range attrs {
		h.attrs = append(h.attrs, slog.Attr{Key: h.prefix + attr.Key, Value: attr.Value})
	}
	return h
}

func (h journalHandler) Handle(_ context.Context, record slog.Record) error {
	message := record.Message
	fields := map[string]string{"SYSLOG_IDENTIFIER": "ecfs"}
	add := func(key string, value slog.Value) {
		shown := text.Safe(value.Resolve().String())
		message += " " + key + "=" + shown
		fields["ECFS_"+strings.Map(fieldRune, strings.ToUpper(key))] = shown
	}
	for _, attr := range h.attrs {
		add(attr.Key, attr.Value)
	}
	for attr := range record.Attrs {
		add(h.prefix+attr.Key, attr.Value)
	}
	return h.send(text.Safe(message), priorityOf(record.Level), fields)
}

func fieldRune(r rune) rune {
	if 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' {
		return r
	}
	return '_'
}

func priorityOf(level slog.Level) journal.Priority {
	switch {
	case level >= slog.LevelError:
		return journal.PriErr
	case level >= slog.LevelWarn:
		return journal.PriWarning
	}
	return journal.PriInfo
}
