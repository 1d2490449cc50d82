package extent

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"

	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// IsKey reports whether a key of the files' table is that of an extent.
func IsKey(key []byte) bool {
	return len(key) >= metadata.FileKeyLength && metadata.Kind(key[metadata.FileKeyLength-1]) == metadata.KindExtent
}

// HasReference reports whether a reference of the right length leads back to e.
func HasReference(tx *metadata.Tx, ino uint64, e Extent) bool {
	var key keys.Buffer
	length, ok := tx.Get(ReferenceKey(&key, ino, e))
	return ok && len(length) == 4 && int64(binary.LittleEndian.Uint32(length)) == e.Length
}

// RestoreReference writes the reference back to e again.
func RestoreReference(tx *metadata.Tx, ino uint64, e Extent) { putExtent(tx, ino, e) }

// Recount works a segment's usage and shares out again from its references. It
// describes each record that is wrong to found, and corrects it if found says so.
func (m *Mapper) Recount(tx *metadata.Tx, id keys.SegmentID, found func(detail string) (repair bool)) {
	right, shares := tally(tx, id)
	if have := UsageOf(tx, id); have != right &&
		found(fmt.Sprintf("segment %d counts %d live bytes of %d named, and has %d of %d", id, have.Live, have.Referenced, right.Live, right.Referenced)) {
		m.setUsage(tx, id, have, right)
	}
	var have []share
	valid := true
	var key keys.Buffer
	prefix := key.Segment(metadata.TableShares, id)
	tx.Scan(prefix, prefix, func(key, value []byte) bool {
		sh, ok := decodeShare(key, value)
		have, valid = appendShare(have, sh), valid && ok
		return true
	})
	if (!valid || !slices.Equal(have, shares)) && found(fmt.Sprintf("segment %d miscounts its shared bytes", id)) {
		keys.DeleteAll(tx, metadata.TableShares, id)
		for _, sh := range shares {
			putShare(tx, id, sh)
		}
	}
}

// tally derives a segment's usage and shares from its references.
func tally(tx *metadata.Tx, id keys.SegmentID) (used Usage, shares []share) {
	steps := map[int64]int64{}
	scanReferences(tx, id, 0, func(r Reference) bool {
		used.Referenced += r.Length
		steps[r.Stored().To]--
		if steps[r.Offset]++; steps[r.Offset] == 0 {
			delete(steps, r.Offset)
		}
		return true
	})
	var from, depth int64
	for _, at := range slices.Sorted(maps.Keys(steps)) {
		if depth > 0 {
			used.Live += at - from
		}
		if depth > 1 {
			shares = appendShare(shares, share{byterange.Range{From: from, To: at}, uint64(depth - 1)})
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
