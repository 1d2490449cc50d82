package rebuild

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ecfs/ecfs/stripe"
)

// Ranges past this many in one segment are recorded as one.
const mostRangesKept = 1024

// damageRecords keep known damage across mounts, so that the status stays true.
type damageRecords struct {
	version atomic.Uint64 // changes with what is known

	mu      sync.Mutex
	saved   map[stripe.SegmentID][]stripe.Range
	savedAt uint64
}

// knownDamage returns the ranges that a read or a job has failed to decode.
func (v *Volume) knownDamage() map[stripe.SegmentID][]stripe.Range {
	all := v.Stripes.Damage()
	v.damage.mu.Lock()
	defer v.damage.mu.Unlock()
	for id, ranges := range v.damage.saved {
		all[id] = joinRanges(slices.Concat(all[id], ranges))
	}
	return all
}

func joinRanges(ranges []stripe.Range) (joined []stripe.Range) {
	slices.SortFunc(ranges, func(a, b stripe.Range) int { return cmp.Compare(a.From, b.From) })
	for _, r := range ranges {
		if last := len(joined) - 1; last >= 0 && (r.From <= joined[last].To || len(joined) == mostRangesKept) {
			joined[last].To = max(joined[last].To, r.To)
		} else if r.To > r.From {
			joined = append(joined, r)
		}
	}
	return joined
}

// saveDamage announces new damage, and records what no absent disk could mend.
func (v *Volume) saveDamage() {
	d, version := &v.damage, v.damage.version.Load()
	d.mu.Lock()
	unchanged, saved := d.savedAt == version, maps.Clone(d.saved)
	d.savedAt = version
	d.mu.Unlock()
	if unchanged {
		return
	}
	fresh := 0
	for id, ranges := range v.knownDamage() {
		seg, exists := v.segment(id)
		switch {
		case !exists:
			v.narrowDamage(id, nil)
		case slices.Equal(ranges, saved[id]) || !v.touchesFiles(id, ranges):
		case !v.whole(seg):
			fresh++
		default:
			fresh++
			v.recordDamage(id, ranges)
		}
	}
	if fresh > 0 {
		v.emit(Event{Name: "damage-found", Message: fmt.Sprintf("data in %s cannot be decoded; the status lists the files", count(fresh, "segment"))})
	}
}

// narrowDamage forgets what was recorded of a segment, outside the ranges that are still lost.
func (v *Volume) narrowDamage(id stripe.SegmentID, lost []stripe.Range) {
	d := &v.damage
	d.mu.Lock()
	saved := d.saved[id]
	d.mu.Unlock()
	var left []stripe.Range
	for _, a := range saved {
		for _, b := range lost {
			if both := (stripe.Range{From: max(a.From, b.From), To: min(a.To, b.To)}); both.From < both.To {
				left = append(left, both)
			}
		}
	}
	if left = joinRanges(left); !slices.Equal(left, saved) {
		v.recordDamage(id, left)
		d.version.Add(1)
	}
}

func (v *Volume) recordDamage(id stripe.SegmentID, ranges []stripe.Range) {
	var value []byte
	v.damage.mu.Lock()
	if delete(v.damage.saved, id); len(ranges) > 0 {
		var bounds []int64
		for _, r := range ranges {
			bounds = append(bounds, r.From, r.To)
		}
		v.damage.saved[id], value = ranges, encodeNumbers(bounds...)
	}
	v.damage.mu.Unlock()
	_ = v.putRecord(recordDamage.key(uint64(id)), value)
}

func (v *Volume) touchesFiles(id stripe.SegmentID, ranges []stripe.Range) (touches bool) {
	if len(ranges) > 0 {
		_ = v.Stripes.Owners(id, ranges, func(uint64) bool {
			touches = true
			return false
		})
	}
	return touches
}

// damagedInodes returns the files with bytes that cannot be read now.
func (v *Volume) damagedInodes(ctx context.Context) (map[uint64]bool, error) {
	inodes := map[uint64]bool{}
	var failure error
	add := func(id stripe.SegmentID, ranges []stripe.Range) {
		if len(ranges) > 0 && failure == nil {
			failure = v.Stripes.Owners(id, ranges, func(ino uint64) bool {
				inodes[ino] = true
				return ctx.Err() == nil
			})
		}
	}
	for id, ranges := range v.knownDamage() {
		add(id, ranges)
	}
	if v.Stripes.Redundancy().Lost > 0 {
		probe := staleProbe{v, map[stripe.SegmentID][]stripe.Range{}}
		err := v.eachSegment(ctx, func(seg stripe.Segment) { add(seg.ID, probe.sort(seg)) })
		if err == nil {
			err = probe.addFailing(ctx, inodes)
		}
		if err != nil {
			return nil, err
		}
	}
	return inodes, failure
}

// dataLost returns ErrDataLost if any file is damaged.
func (v *Volume) dataLost(ctx context.Context) error {
	v.saveDamage()
	inodes, err := v.damagedInodes(ctx)
	if err != nil || len(inodes) == 0 {
		return err
	}
	return fmt.Errorf("%w: %s cannot be read in full", ErrDataLost, count(len(inodes), "file"))
}
