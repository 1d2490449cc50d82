package rebuild

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/tree"
	"github.com/ecfs/ecfs/stripe"
)

// A recordKind is the second byte of a key of metadata.TableUpkeep. A
// big-endian number follows it.
type recordKind byte

const (
	recordSettings recordKind = 0
	recordScrubbed recordKind = 1
	recordJob      recordKind = 2 // by job ID
	recordEvent    recordKind = 3 // by sequence number
	recordDamage   recordKind = 4 // by segment ID
	recordAside    recordKind = 5 // followed by the key that the record had

	recordVersion   = 1
	upkeepKeyLength = 10
)

func (k recordKind) prefix() []byte { return []byte{byte(metadata.TableUpkeep), byte(k)} }

func (k recordKind) key(n uint64) []byte { return binary.BigEndian.AppendUint64(k.prefix(), n) }

// encodeNumbers makes a record that is a version byte and 8-byte integers.
func encodeNumbers(numbers ...int64) []byte {
	b := []byte{recordVersion}
	for _, n := range numbers {
		b = binary.LittleEndian.AppendUint64(b, uint64(n))
	}
	return b
}

func decodeNumbers(b []byte) ([]int64, error) {
	if len(b) > 0 && b[0] != recordVersion {
		return nil, fmt.Errorf("the record has unknown version %d", b[0])
	}
	if len(b)%8 != 1 {
		return nil, fmt.Errorf("the record cannot be %d bytes long", len(b))
	}
	numbers := make([]int64, len(b)/8)
	for i := range numbers {
		numbers[i] = int64(binary.LittleEndian.Uint64(b[1+8*i:]))
	}
	return numbers, nil
}

// upkeep is the content of metadata.TableUpkeep.
type upkeep struct {
	settings  Settings
	scrubbed  int64
	jobs      []jobs.Record
	events    []Event
	lastEvent uint64
	damage    map[stripe.SegmentID][]stripe.Range
}

func newUpkeep() *upkeep {
	return &upkeep{settings: defaultSettings(), damage: map[stripe.SegmentID][]stripe.Range{}}
}

// take adds one record, or says why it is invalid.
func (u *upkeep) take(key, value []byte) error {
	if len(key) >= 2 && recordKind(key[1]) == recordAside {
		return nil
	}
	if len(key) != upkeepKeyLength {
		return errors.New("the key has the wrong length")
	}
	kind, number := recordKind(key[1]), binary.BigEndian.Uint64(key[2:])
	switch kind {
	case recordJob:
		r, err := jobs.DecodeRecord(value)
		if err == nil && (r.ID != number || r.ID == 0 || !JobKind(r.Kind).resumable() || r.Started.Unix() < 0 || r.Started.Unix() > latestTime) {
			err = fmt.Errorf("job %d of kind %q cannot be resumed", r.ID, r.Kind)
		}
		if err == nil {
			u.jobs = append(u.jobs, r)
		}
		return err
	case recordEvent:
		u.lastEvent = number
		e, err := decodeEvent(value)
		if err == nil {
			u.events = append(u.events, e)
		}
		return err
	}
	n, err := decodeNumbers(value)
	switch {
	case err != nil:
		return err
	case kind == recordSettings && len(n) == 3 && n[1] >= 0:
		u.settings = Settings{GraceSeconds: n[0], RateLimit: n[1], FusionBudget: n[2]}
	case kind == recordScrubbed && len(n) == 1 && n[0] >= 0 && n[0] <= latestTime:
		u.scrubbed = n[0]
	case kind == recordDamage && len(n)%2 == 0:
		for i := 0; i < len(n); i += 2 {
			u.damage[stripe.SegmentID(number)] = append(u.damage[stripe.SegmentID(number)], stripe.Range{From: n[i], To: n[i+1]})
		}
	default:
		return fmt.Errorf("a record of kind %d cannot hold these %d numbers", kind, len(n))
	}
	return nil
}

// latestTime, in seconds since 1970, is late in the year 9999, where JSON's times end.
const latestTime = 253400000000

// loadRecords passes over invalid records: none is needed to read files, and
// Check names them.
func (v *Volume) loadRecords() {
	u := newUpkeep()
	_ = tree.Scan(v.life, v.Meta, []byte{byte(metadata.TableUpkeep)}, func(key, value []byte) error {
		if err := u.take(key, value); err != nil {
			v.log.Warn("an upkeep record is invalid; run ecfs fsck", "key", key, "cause", err)
		}
		return nil
	})
	v.settings.Store(&u.settings)
	v.scrubbed.Store(u.scrubbed)
	v.history.mu.Lock()
	v.history.events, v.history.last = append(u.events, v.history.events...), u.lastEvent
	v.history.mu.Unlock()
	v.damage.saved = u.damage
	v.keeper.unfinished = u.jobs
	var lastJob uint64
	for _, r := range u.jobs {
		lastJob = max(lastJob, r.ID)
	}
	v.runner = jobs.NewRunner(v.jobHooks(), lastJob)
}

// putRecord stores a record, or deletes it if the value is nil. It becomes
// durable at the next commit.
func (v *Volume) putRecord(key, value []byte) error {
	if v.ReadOnly() {
		return ErrReadOnly
	}
	return v.Meta.Update(func(tx *metadata.Tx) error {
		if value == nil {
			tx.Delete(key)
		} else {
			tx.Put(key, value)
		}
		return nil
	})
}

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
}

const (
	// Long enough to reseat a cable or restart a disk server.
	defaultGrace = 15 * time.Minute
	longestGrace = 10 * 365 * 24 * time.Hour
)

func defaultSettings() Settings {
	return Settings{GraceSeconds: int64(defaultGrace / time.Second), FusionBudget: -1}
}

// Settings returns the array's settings.
func (v *Volume) Settings() Settings { return *v.settings.Load() }

// SetSettings changes the array's settings, durably.
func (v *Volume) SetSettings(s Settings) error {
	switch {
	case s.RateLimit < 0:
		return fmt.Errorf("a rate of %d bytes a second is negative", s.RateLimit)
	case s.GraceSeconds > int64(longestGrace/time.Second):
		return errors.New("a grace period is at most ten years; turn it off instead")
	}
	if err := v.writable(); err != nil {
		return err
	}
	if err := v.putRecord(recordSettings.key(0), encodeNumbers(s.GraceSeconds, s.RateLimit, s.FusionBudget)); err != nil {
		return err
	}
	v.settings.Store(&s)
	v.tend()
	return v.Meta.Commit()
}

// grace returns the wait before an automatic rebuild; negative is for ever.
func (v *Volume) grace() time.Duration {
	if v.options.Grace != 0 {
		return v.options.Grace
	}
	return time.Duration(max(-1, min(v.Settings().GraceSeconds, int64(longestGrace/time.Second)))) * time.Second
}
