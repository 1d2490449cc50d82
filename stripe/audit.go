package stripe

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/ecfs/ecfs/metadata"
)

// A Problem is a disagreement among the store's records.
type Problem struct {
	Detail   string
	Cost     string // what its repair loses, if anything
	Inode    uint64 // of the file concerned, or zero
	Repaired bool
}

// Audit checks that segments, extents, references, shares and usage agree.
// With repair, extents are the truth and the rest is made to follow them.
func (s *Store) Audit(ctx context.Context, repair bool) ([]Problem, error) {
	a := auditor{store: s, ctx: ctx, repair: repair, within: s.meta.View}
	if repair {
		a.within = s.meta.Update
	}
	for _, pass := range []func() error{a.records, a.extents, a.references, a.leftovers, a.counts} {
		if err := pass(); err != nil {
			return a.problems, err
		}
	}
	if repair && len(a.problems) > 0 {
		return a.problems, s.meta.Commit()
	}
	return a.problems, nil
}

type auditor struct {
	store    *Store
	ctx      context.Context
	repair   bool
	within   func(func(*metadata.Tx) error) error
	problems []Problem
}

// found notes a problem, and reports whether to repair it.
func (a *auditor) found(ino uint64, cost, format string, args ...any) bool {
	a.problems = append(a.problems, Problem{Detail: fmt.Sprintf(format, args...), Cost: cost, Inode: ino, Repaired: a.repair})
	return a.repair
}

// walk gives check each record of a table that keep accepts, in bounded steps.
// check may change the store.
func (a *auditor) walk(table metadata.Table, keep func(key []byte) bool, check func(tx *metadata.Tx, key, value []byte)) error {
	prefix := tablePrefix(table)
	for from := prefix; from != nil; {
		if err := a.ctx.Err(); err != nil {
			return err
		}
		err := a.within(func(tx *metadata.Tx) error {
			var records [][2][]byte
			start, seen := from, 0
			from = nil
			tx.Scan(start, prefix, func(key, value []byte) bool {
				if seen++; seen > recordsPerStep {
					from = bytes.Clone(key)
				} else if keep == nil || keep(key) {
					records = append(records, [2][]byte{bytes.Clone(key), bytes.Clone(value)})
				}
				return from == nil
			})
			for _, r := range records {
				check(tx, r[0], r[1])
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// records sets aside the segments that cannot be understood.
func (a *auditor) records() error {
	s := a.store
	return a.walk(metadata.TableSegments, nil, func(tx *metadata.Tx, key, _ []byte) {
		id, _ := segmentOfKey(key)
		switch {
		case len(key) != segmentKeyLength:
			if a.found(0, "", "the segment table has the invalid key %x", key) {
				tx.Delete(key)
			}
		case s.peek(tx, id) == nil:
			cost := fmt.Sprintf("%d bytes of files", getUsage(tx, id).live)
			rejected := cmp.Or(s.rejected[id], &rejection{cause: errors.New("its record cannot be loaded")})
			if a.found(0, cost, "segment %d is invalid: %v", id, rejected.cause) {
				tx.Delete(key)
				s.freeing = append(s.freeing, rejected.chunks...)
				delete(s.rejected, id)
				s.invalid.Store(int64(len(s.rejected)))
			}
		}
	})
}

// extents checks that each extent names stored bytes, and has its reference.
func (a *auditor) extents() error {
	var lastIno uint64
	var lastEnd int64
	isExtent := func(key []byte) bool {
		return len(key) >= metadata.FileKeyLength && metadata.Kind(key[metadata.FileKeyLength-1]) == metadata.KindExtent
	}
	return a.walk(metadata.TableFiles, isExtent, func(tx *metadata.Tx, key, value []byte) {
		ino := binary.BigEndian.Uint64(key[1:])
		e, ok := decodeExtent(key, value)
		seg := a.store.segment(tx, e.Segment)
		if !ok || seg == nil || e.stored().To > seg.written() || ino == lastIno && e.FileOffset < lastEnd {
			if a.found(ino, "that part of the file reads as zeros", "inode %d has an invalid extent at offset %d", ino, e.FileOffset) {
				tx.Delete(key)
			}
			return
		}
		lastIno, lastEnd = ino, e.end()
		var buffer keyBuffer
		length, ok := tx.Get(buffer.reference(ino, e))
		if (!ok || len(length) != 4 || int64(binary.LittleEndian.Uint32(length)) != e.Length) &&
			a.found(ino, "", "segment %d has no reference to inode %d at offset %d", e.Segment, ino, e.FileOffset) {
			putExtent(tx, ino, e)
		}
	})
}

// references checks that each reference leads to its extent.
func (a *auditor) references() error {
	return a.walk(metadata.TableReferences, nil, func(tx *metadata.Tx, key, value []byte) {
		r, ok := decodeReference(key, value)
		if ok {
			e, _ := extentFrom(tx, r.ino, r.FileOffset)
			ok = e == r.Extent
		}
		if !ok && a.found(r.ino, "", "segment %d refers to an extent of inode %d that does not exist", r.Segment, r.ino) {
			tx.Delete(key)
		}
	})
}

// leftovers checks that nothing describes a segment that does not exist.
func (a *auditor) leftovers() error {
	for _, table := range []metadata.Table{metadata.TableUsage, metadata.TableShares, metadata.TableOpenSums, metadata.TableOpenTails} {
		onlyOpen := table == metadata.TableOpenSums || table == metadata.TableOpenTails
		err := a.walk(table, nil, func(tx *metadata.Tx, key, _ []byte) {
			id, _ := segmentOfKey(key)
			seg := a.store.segment(tx, id)
			if (seg == nil || onlyOpen && seg.filling.Load() == nil) && a.found(0, "", "table %#x has a stray record of segment %d", table, id) {
				tx.Delete(key)
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// counts works each segment's usage and shares out again from its references.
func (a *auditor) counts() error {
	s := a.store
	var failed error
	err := s.Segments(0, func(described Segment) bool {
		if failed = a.ctx.Err(); failed != nil {
			return false
		}
		failed = a.within(func(tx *metadata.Tx) error {
			if seg := s.peek(tx, described.ID); seg != nil {
				a.recount(tx, seg)
			}
			return nil
		})
		return failed == nil
	})
	if failed != nil {
		return failed
	}
	return err
}

func (a *auditor) recount(tx *metadata.Tx, seg *segment) {
	right, shares := tally(tx, seg.id)
	if have := getUsage(tx, seg.id); have != right &&
		a.found(0, "", "segment %d counts %d live bytes of %d named, and has %d of %d", seg.id, have.live, have.referenced, right.live, right.referenced) {
		a.store.setUsage(tx, seg, have, right)
	}
	var have []share
	valid := true
	var key keyBuffer
	prefix := key.segment(metadata.TableShares, seg.id)
	tx.Scan(prefix, prefix, func(key, value []byte) bool {
		sh, ok := decodeShare(key, value)
		have, valid = appendShare(have, sh), valid && ok
		return true
	})
	if (!valid || !slices.Equal(have, shares)) && a.found(0, "", "segment %d miscounts its shared bytes", seg.id) {
		deleteAll(tx, metadata.TableShares, seg.id)
		for _, sh := range shares {
			putShare(tx, seg.id, sh)
		}
	}
}

// tally derives a segment's usage and shares from its references.
func tally(tx *metadata.Tx, id SegmentID) (used usage, shares []share) {
	steps := map[int64]int64{}
	scanReferences(tx, id, 0, func(r reference) bool {
		used.referenced += r.Length
		steps[r.stored().To]--
		if steps[r.Offset]++; steps[r.Offset] == 0 {
			delete(steps, r.Offset)
		}
		return true
	})
	var from, depth int64
	for _, at := range slices.Sorted(maps.Keys(steps)) {
		if depth > 0 {
			used.live += at - from
		}
		if depth > 1 {
			shares = appendShare(shares, share{Range{from, at}, uint64(depth - 1)})
		}
		from, depth = at, depth+steps[at]
	}
	return used, shares
}

func appendShare(shares []share, sh share) []share {
	if last := len(shares) - 1; last >= 0 && shares[last].To == sh.From && shares[last].others == sh.others {
		shares[last].To = sh.To
		return shares
	}
	return append(shares, sh)
}
