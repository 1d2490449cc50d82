// Package audit checks that the stripe store's records agree, and mends them.
package audit

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// A Problem is a disagreement among the store's records.
type Problem struct {
	Detail   string
	Cost     string // what its repair loses, if anything
	Inode    uint64 // of the file concerned, or zero
	Repaired bool
}

// Run checks that segments, extents, references, shares and usage agree.
// With repair, extents are the truth and the rest is made to follow them.
func Run(ctx context.Context, meta *metadata.Store, c *catalog.Catalog, m *extent.Mapper, repair bool) ([]Problem, error) {
	a := auditor{catalog: c, mapper: m, ctx: ctx, repair: repair, within: meta.View}
	if repair {
		a.within = meta.Update
	}
	for _, pass := range []func() error{a.records, a.extents, a.references, a.leftovers, a.counts, a.summary} {
		if err := pass(); err != nil {
			return a.problems, err
		}
	}
	if repair && len(a.problems) > 0 {
		return a.problems, meta.Commit()
	}
	return a.problems, nil
}

type auditor struct {
	catalog  *catalog.Catalog
	mapper   *extent.Mapper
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
	prefix := keys.TablePrefix(table)
	for from := prefix; from != nil; {
		if err := a.ctx.Err(); err != nil {
			return err
		}
		err := a.within(func(tx *metadata.Tx) error {
			var records [][2][]byte
			start, seen := from, 0
			from = nil
			tx.Scan(start, prefix, func(key, value []byte) bool {
				if seen++; seen > keys.RecordsPerStep {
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
	return a.walk(metadata.TableSegments, nil, func(tx *metadata.Tx, key, _ []byte) {
		id, _ := keys.SegmentOfKey(key)
		switch {
		case len(key) != keys.SegmentKeyLength:
			if a.found(0, "", "the segment table has the invalid key %x", key) {
				tx.Delete(key)
			}
		case a.catalog.Peek(tx, id) == nil:
			cost := fmt.Sprintf("%d bytes of files", extent.UsageOf(tx, id).Live)
			if a.found(0, cost, "segment %d is invalid: %v", id, a.catalog.RejectionCause(tx, id)) {
				a.catalog.SetAside(tx, id)
			}
		}
	})
}

// extents checks that each extent names stored bytes, and has its reference.
func (a *auditor) extents() error {
	var lastIno uint64
	var lastEnd int64
	return a.walk(metadata.TableFiles, extent.IsKey, func(tx *metadata.Tx, key, value []byte) {
		ino := binary.BigEndian.Uint64(key[1:])
		e, ok := extent.Decode(key, value)
		seg := a.catalog.Lookup(tx, e.Segment)
		if !ok || seg == nil || e.Stored().To > seg.Written() || ino == lastIno && e.FileOffset < lastEnd {
			if a.found(ino, "that part of the file reads as zeros", "inode %d has an invalid extent at offset %d", ino, e.FileOffset) {
				tx.Delete(key)
			}
			return
		}
		lastIno, lastEnd = ino, e.End()
		if !extent.HasReference(tx, ino, e) &&
			a.found(ino, "", "segment %d has no reference to inode %d at offset %d", e.Segment, ino, e.FileOffset) {
			extent.RestoreReference(tx, ino, e)
		}
	})
}

// references checks that each reference leads to its extent.
func (a *auditor) references() error {
	return a.walk(metadata.TableReferences, nil, func(tx *metadata.Tx, key, value []byte) {
		r, ok := extent.DecodeReference(key, value)
		if ok {
			e, _ := extent.Floor(tx, r.Ino, r.FileOffset)
			ok = e == r.Extent
		}
		if !ok && a.found(r.Ino, "", "segment %d refers to an extent of inode %d that does not exist", r.Segment, r.Ino) {
			tx.Delete(key)
		}
	})
}

// leftovers checks that nothing describes a segment that does not exist.
func (a *auditor) leftovers() error {
	for _, table := range []metadata.Table{metadata.TableUsage, metadata.TableShares, metadata.TableOpenSums, metadata.TableOpenTails} {
		onlyOpen := table == metadata.TableOpenSums || table == metadata.TableOpenTails
		err := a.walk(table, nil, func(tx *metadata.Tx, key, _ []byte) {
			id, _ := keys.SegmentOfKey(key)
			seg := a.catalog.Lookup(tx, id)
			if (seg == nil || onlyOpen && seg.Writer.Load() == nil) && a.found(0, "", "table %#x has a stray record of segment %d", table, id) {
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
	var failed error
	err := a.catalog.Segments(0, func(described catalog.Info) bool {
		if failed = a.ctx.Err(); failed != nil {
			return false
		}
		failed = a.within(func(tx *metadata.Tx) error {
			if seg := a.catalog.Peek(tx, described.ID); seg != nil {
				a.mapper.Recount(tx, seg.ID, func(detail string) bool { return a.found(0, "", "%s", detail) })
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

// summary compares the segments' summary with a walk. It comes last, since the
// other passes may change the segments.
func (a *auditor) summary() error {
	return a.within(func(tx *metadata.Tx) error {
		a.catalog.Summary.Audit(tx, func(fault error) bool { return a.found(0, "", "%v", fault) })
		return nil
	})
}
