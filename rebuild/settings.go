package rebuild

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/ecfs/ecfs/rebuild/internal/records"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
)

// Settings are the owner's choices for background work. They are kept on the array.
type Settings struct {
	// GraceSeconds is how long a lost disk is awaited before it is rebuilt
	// into free space. Negative is for ever.
	GraceSeconds int64 `json:"grace_seconds"`
	// RateLimit is each new job's limit, in bytes of disk I/O a second. Zero is none.
	RateLimit int64 `json:"rate_limit"`
	// FusionBudget is the disk space that MSR parity may add, in bytes.
	// Negative is an eighth of the array.
	FusionBudget int64 `json:"fusion_budget"`
	// DefragmentSeconds is how long a scattered file is left alone before it is
	// defragmented unasked. Zero is the default, and negative is for ever.
	DefragmentSeconds int64 `json:"defragment_seconds,omitempty"`
}

const (
	// Long enough to reseat a cable or restart a disk server.
	defaultGrace = 15 * time.Minute
	longestGrace = 10 * 365 * 24 * time.Hour
	// Longer than the pauses of a download, or of a database that is in use.
	defaultDefragmentAfter = 10 * time.Minute
)

func (s Settings) defragmentAfter() time.Duration {
	if s.DefragmentSeconds == 0 {
		return defaultDefragmentAfter
	}
	return time.Duration(max(-1, min(s.DefragmentSeconds, int64(longestGrace/time.Second)))) * time.Second
}

func defaultSettings() Settings {
	return Settings{GraceSeconds: int64(defaultGrace / time.Second), FusionBudget: -1}
}

// Settings returns the array's settings.
func (v *Volume) Settings() Settings { return v.settings.current() }

// SetSettings changes the array's settings, durably.
func (v *Volume) SetSettings(s Settings) error {
	if err := v.settings.set(s); err != nil {
		return err
	}
	v.keeper.startDueJobs()
	return v.Meta.Commit()
}

// A settingsStore keeps the settings in memory and in their record.
type settingsStore struct {
	*stores.Stores
	stored atomic.Pointer[Settings]
}

func (ss *settingsStore) current() Settings { return *ss.stored.Load() }

// set takes effect at once, and becomes durable at the next commit.
func (ss *settingsStore) set(s Settings) error {
	switch {
	case s.RateLimit < 0:
		return fmt.Errorf("a rate of %d bytes a second is negative", s.RateLimit)
	case s.GraceSeconds > int64(longestGrace/time.Second):
		return errors.New("a grace period is at most ten years; turn it off instead")
	case s.DefragmentSeconds > int64(longestGrace/time.Second):
		return errors.New("the wait before defragmenting is at most ten years; turn it off instead")
	}
	if err := ss.Writable(); err != nil {
		return err
	}
	if err := records.Put(ss.Stores, records.Settings.Key(0), records.EncodeNumbers(s.GraceSeconds, s.RateLimit, s.FusionBudget)); err != nil {
		return err
	}
	if s.DefragmentSeconds != ss.current().DefragmentSeconds {
		if err := records.Put(ss.Stores, records.DefragmentAfter.Key(0), records.EncodeNumbers(s.DefragmentSeconds)); err != nil {
			return err
		}
	}
	ss.stored.Store(&s)
	return nil
}
