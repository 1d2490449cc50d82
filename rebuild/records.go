package rebuild

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/records"
	"github.com/ecfs/ecfs/rebuild/internal/tree"
	"github.com/ecfs/ecfs/stripe"
)

// upkeep is the content of the upkeep tables.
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

// parse adds one record, or says why it is invalid.
func (u *upkeep) parse(key, value []byte) error {
	if len(key) >= 2 && records.Kind(key[1]) == records.Aside {
		return nil
	}
	if len(key) != records.KeyLength {
		return errors.New("the key has the wrong length")
	}
	kind, number := records.Kind(key[1]), binary.BigEndian.Uint64(key[2:])
	if !bytes.HasPrefix(key, kind.Prefix()) {
		return fmt.Errorf("kind %d does not belong in this table", kind)
	}
	switch kind {
	case records.Job, records.DefragmentJob:
		r, err := jobs.DecodeRecord(value)
		if err == nil && (!bytes.Equal(key, jobKey(r)) || r.ID == 0 || !resumable(JobKind(r.Kind)) || r.Started.Unix() < 0 || r.Started.Unix() > records.LatestTime) {
			err = fmt.Errorf("job %d of kind %q cannot be resumed", r.ID, r.Kind)
		}
		if err == nil {
			u.jobs = append(u.jobs, r)
		}
		return err
	case records.Event:
		u.lastEvent = number
		e, err := decodeEvent(value)
		if err == nil {
			u.events = append(u.events, e)
		}
		return err
	}
	n, err := records.DecodeNumbers(value)
	switch {
	case err != nil:
		return err
	case kind == records.Settings && len(n) == 3 && n[1] >= 0:
		u.settings.GraceSeconds, u.settings.RateLimit, u.settings.FusionBudget = n[0], n[1], n[2]
	case kind == records.DefragmentAfter && len(n) == 1:
		u.settings.DefragmentSeconds = n[0]
	case kind == records.Scrubbed && len(n) == 1 && n[0] >= 0 && n[0] <= records.LatestTime:
		u.scrubbed = n[0]
	case kind == records.Damage && len(n)%2 == 0:
		for i := 0; i < len(n); i += 2 {
			u.damage[stripe.SegmentID(number)] = append(u.damage[stripe.SegmentID(number)], stripe.Range{From: n[i], To: n[i+1]})
		}
	default:
		return fmt.Errorf("a record of kind %d cannot hold these %d numbers", kind, len(n))
	}
	return nil
}

func jobKey(r jobs.Record) []byte {
	if JobKind(r.Kind) == JobDefragment {
		return records.DefragmentJob.Key(r.Target)
	}
	return records.Job.Key(r.ID)
}

// scanUpkeep visits every upkeep record.
func scanUpkeep(ctx context.Context, meta *metadata.Store, visit func(key, value []byte) error) error {
	for _, table := range records.Tables {
		if err := tree.Scan(ctx, meta, []byte{byte(table)}, visit); err != nil {
			return err
		}
	}
	return nil
}

// loadRecords hands each part what earlier mounts stored for it. It passes over
// invalid records: none is needed to read files, and Check names them.
func (v *Volume) loadRecords() {
	u := newUpkeep()
	_ = scanUpkeep(v.stores.Life, v.Meta, func(key, value []byte) error {
		if err := u.parse(key, value); err != nil {
			v.stores.Log.Warn("an upkeep record is invalid; run ecfs fsck", "key", key, "cause", err)
		}
		return nil
	})
	v.settings.stored.Store(&u.settings)
	v.scrubber.lastEnded.Store(u.scrubbed)
	v.events.load(u.events, u.lastEvent)
	v.damage.Load(u.damage)
	v.jobs.load(u.jobs)
}
