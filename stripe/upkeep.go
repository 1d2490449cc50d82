package stripe

import (
	"context"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/audit"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// Scrub reads a segment's live stripes and its checksum tables. It checks each
// block against its checksum, and the parity against the data. Without repair
// it writes nothing. It waits for slow disks, but goes on without one that leaves
// service, so the caller must see whether any did.
func (s *Store) Scrub(ctx context.Context, id SegmentID, repair bool) (Report, error) {
	return exportReport(s.upkeep.Scrub(ctx, keys.SegmentID(id), repair))
}

// Restore writes the given slots of a segment, each into its own chunk or into
// a new one, which the store then owns whatever happens. A slot that is whole is
// copied, and the others are decoded by the cheapest plan. The result is
// recorded by the next commit.
func (s *Store) Restore(ctx context.Context, of Segment, targets map[int]array.Chunk) (Report, error) {
	return exportReport(s.upkeep.Restore(ctx, of.info(), targets))
}

// RestoreWhole is Restore, but where that would write zeros for what cannot be
// decoded, it keeps the segment's record and fails with ErrDamaged.
func (s *Store) RestoreWhole(ctx context.Context, of Segment, targets map[int]array.Chunk) (Report, error) {
	return exportReport(s.upkeep.RestoreWhole(ctx, of.info(), targets))
}

// Relocate rewrites a segment's live bytes elsewhere, for the files that choose
// accepts and under the profile that it gives them. A nil choose takes all, under
// the same profile. Shared bytes stay shared, unless that would make a file that
// was not chosen less safe. Bytes that cannot be read stay where they are.
func (s *Store) Relocate(ctx context.Context, id SegmentID, choose func(tx *metadata.Tx, ino uint64) (ProfileID, bool)) (Report, error) {
	var target func(*metadata.Tx, uint64) (keys.ProfileID, bool)
	if choose != nil {
		target = func(tx *metadata.Tx, ino uint64) (keys.ProfileID, bool) {
			to, chosen := choose(tx, ino)
			return keys.ProfileID(to), chosen
		}
	}
	return exportReport(s.upkeep.Relocate(ctx, keys.SegmentID(id), target))
}

// Reparity gives a segment new parity under another profile, or under the same
// with its data columns in another order, and leaves its data where it lies.
// Column i of the new code is the old slot data[i]; the columns after those take
// the chunks in parity, which the store then owns whatever happens.
func (s *Store) Reparity(ctx context.Context, id SegmentID, to ProfileID, data []int, parity []array.Chunk) (Report, error) {
	return exportReport(s.upkeep.Reparity(ctx, keys.SegmentID(id), keys.ProfileID(to), data, parity))
}

// Audit checks that segments, extents, references, shares and usage agree.
// With repair, extents are the truth and the rest is made to follow them.
func (s *Store) Audit(ctx context.Context, repair bool) ([]Problem, error) {
	found, err := audit.Run(ctx, s.meta, s.catalog, s.mapper, repair)
	return convertEach(found, func(p audit.Problem) Problem { return Problem(p) }), err
}
