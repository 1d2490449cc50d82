package appender

import (
	"cmp"
	"maps"
	"slices"

	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
	"github.com/ecfs/ecfs/stripe/internal/space"
)

// A move is a backlog that has been stored again, at its head. Files name the old
// bytes until one transaction points them at the new, as when the cleaner moves them.
type move struct {
	profile *segment.Profile
	written Written
	from    map[keys.SegmentID][]extent.Relocation
	writes  []*segment.WriteGroup
}

// move takes the backlogs of some heads to their segments. Unless all is set, the
// bytes that would not fill a stripe wait for more. The caller has the mover's turn.
func (r *Runs) move(heads []*ownHead, all bool) {
	var moves []*move
	for _, h := range heads {
		if m := r.startMove(h, all); m != nil {
			moves = append(moves, m)
		}
	}
	for _, m := range moves {
		for _, writes := range m.writes {
			<-writes.Done
		}
		m.remap(r.appender)
	}
}

// startMove stores h's backlog and sends it. It returns nil if the bytes stay where they are.
func (r *Runs) startMove(h *ownHead, all bool) *move {
	a, p := r.appender, h.profile
	r.mu.Lock()
	bytes, fileOffset := h.backlog.bytes, h.backlog.pieces[0].fileOffset
	all = all || finished(h)
	r.mu.Unlock()
	f := a.heads.get(h.head)
	// The last few bytes of a file are not worth a new segment.
	if f == nil && (!all || bytes >= sizesFor(p).small) {
		f, _ = a.writerFor(h.head, p, space.ForUsers)
	}
	if f == nil || a.Monitor.Writable() != nil {
		r.dropBacklog(h)
		return nil
	}
	f.Append(nil, p.Alignment(bytes, fileOffset, 4), fileOffset, -1)
	// A commit would have to carry an open stripe.
	if tail := (f.Fill.Load() + bytes) % p.StripeBytes; !all && tail < bytes {
		bytes -= tail
	}
	r.mu.Lock()
	pieces := h.backlog.take(bytes)
	r.mu.Unlock()

	m := &move{profile: p, from: map[keys.SegmentID][]extent.Relocation{}}
	stored := true
	for _, each := range pieces {
		stored = stored && m.store(a, h.head, each)
		r.release(each)
	}
	for _, f := range m.written.writers {
		m.writes = append(m.writes, f.Send()...)
	}
	return m
}

// store appends a piece at h, and reports whether there was room for all of it.
func (m *move) store(a *Appender, h head, each piece) bool {
	source := each.stored.Segment
	for data, at := each.data, each.stored.From; len(data) > 0; {
		a.throttle(m.profile)
		f, err := a.writerFor(h, m.profile, space.ForUsers)
		if err != nil {
			return false
		}
		to := f.Append(data, 1, 0, m.written.endIn(f))
		if n := to.To - to.From; n > 0 {
			m.written.add(f, to)
			m.from[source] = append(m.from[source], extent.Relocation{
				Old: byterange.Range{From: at, To: at + n}, New: extent.Run{Segment: f.Seg.ID, Range: to},
			})
			data, at = data[n:], at+n
		}
	}
	return true
}

// remap points the extents that still name the old bytes at the new. Bytes that have
// since been converted stay, and so do those that would be less safe.
func (m *move) remap(a *Appender) {
	defer a.Abandon(m.written)
	// If the store refuses, the old bytes are as good.
	_ = a.Meta.Update(func(tx *metadata.Tx) error {
		spare := map[keys.SegmentID]int{}
		for _, f := range m.written.writers {
			spare[f.Seg.ID] = m.profile.Spare(f.Seg.Unusable(a.Array))
		}
		// In the order of writing, since an extent joins only the one before it.
		for _, id := range slices.Sorted(maps.Keys(m.from)) {
			old, relocations := a.Catalog.Peek(tx, id), m.from[id]
			if old == nil || old.Profile != m.profile {
				continue
			}
			least := max(0, m.profile.Spare(old.Unusable(a.Array)))
			slices.SortFunc(relocations, func(a, b extent.Relocation) int { return cmp.Compare(a.Old.From, b.Old.From) })
			a.Mapper.Remap(tx, id, relocations, func(_ uint64, i int) bool { return spare[relocations[i].New.Segment] >= least })
		}
		return nil
	})
}

func (r *Runs) dropBacklog(h *ownHead) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, each := range h.backlog.take(h.backlog.bytes) {
		r.release(each)
	}
}

func (r *Runs) release(each piece) {
	each.buffer.Release()
	r.appender.Memory.GiveKept(int64(len(each.data)))
}
