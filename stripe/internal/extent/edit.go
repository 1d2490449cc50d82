package extent

import "github.com/ecfs/ecfs/metadata"

// An edit changes one file's extents within one transaction. Every byte that a
// file gains passes through insert, and every byte that it loses through remove.
type edit struct {
	*Mapper
	tx   *metadata.Tx
	ino  uint64
	grew int64 // by how much the file's mapped bytes have changed
}

// insert puts e into a hole, as part of the extent before it if they join. The
// caller counts the stored range, since it knows if other extents name it too.
func (ed *edit) insert(e Extent) {
	ed.grew += e.Length
	if e.FileOffset > 0 && e.Offset > 0 {
		if before, ok := Floor(ed.tx, ed.ino, e.FileOffset-1); ok {
			e, _ = before.join(e)
		}
	}
	putExtent(ed.tx, ed.ino, e)
}

// joinAt makes one extent of the two that meet at an offset, if they join.
func (ed *edit) joinAt(offset int64) {
	after, ok := Floor(ed.tx, ed.ino, offset)
	if !ok || after.FileOffset != offset {
		return
	}
	if before, ok := Floor(ed.tx, ed.ino, offset-1); ok {
		if joined, ok := before.join(after); ok {
			deleteExtent(ed.tx, ed.ino, after)
			putExtent(ed.tx, ed.ino, joined)
		}
	}
}

// remove takes a range of the file out of e, and keeps the rest of e.
func (ed *edit) remove(e Extent, from, to int64) {
	gone := e.Clip(from, to)
	if gone.FileOffset > e.FileOffset {
		putExtent(ed.tx, ed.ino, e.Clip(0, gone.FileOffset))
	} else {
		deleteExtent(ed.tx, ed.ino, e)
	}
	if gone.End() < e.End() {
		putExtent(ed.tx, ed.ino, e.Clip(gone.End(), e.End()))
	}
	ed.release(ed.tx, gone.Segment, gone.Stored())
	ed.grew -= gone.Length
}

// punch makes a hole from off up to end, but stops after limit extents. It
// returns how far it came.
func (ed *edit) punch(off, end int64, limit int) int64 {
	for ; off < end; limit-- {
		e, ok := firstExtent(ed.tx, ed.ino, off, end)
		if !ok {
			break
		}
		if limit <= 0 {
			return off
		}
		ed.remove(e, off, end)
		off = e.End()
	}
	return end
}
