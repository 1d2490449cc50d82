package stripe

import (
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/appender"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/fileread"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// Write copies data into the open segment of a profile. fileOffset only guides
// alignment. A writer that outruns the disks, or the cleaner, waits here.
func (s *Store) Write(id ProfileID, data []byte, fileOffset int64) (Written, error) {
	return s.WriteFor(0, id, data, fileOffset)
}

// WriteFor is Write for bytes that will be mapped in the file ino. A file that grows
// beside others then gets runs of its own.
func (s *Store) WriteFor(ino uint64, id ProfileID, data []byte, fileOffset int64) (Written, error) {
	if err := s.Admit(); err != nil {
		return Written{}, err
	}
	p, err := s.catalog.ForWriting(keys.ProfileID(id))
	if err != nil {
		return Written{}, err
	}
	var w appender.Written
	if err := s.runs.Append(&w, p, ino, data, p.Alignment(int64(len(data)), fileOffset, 4), fileOffset); err != nil {
		s.appender.Abandon(w)
		return Written{}, err
	}
	for _, run := range w.StoredRuns() {
		s.observer.Wrote(SegmentID(run.Segment), run.To-run.From)
	}
	return Written(w), nil
}

// Abandon gives up bytes that will not be mapped.
func (s *Store) Abandon(w Written) {
	s.appender.Abandon(appender.Written(w))
}

// Map makes w the file's bytes at off, and returns by how much the bytes that
// the file maps grew.
func (s *Store) Map(tx *metadata.Tx, ino uint64, off int64, w Written) (grew int64) {
	grew = s.mapper.Map(tx, ino, off, appender.Written(w).StoredRuns())
	s.defragmenter.Backlog.Wrote(tx, ino, off, appender.Written(w).StoredRuns(), grew)
	appender.Written(w).Mapped()
	return grew
}

// Unmap makes a hole from off up to end, but stops after limit extents. It
// returns how far it came, and the bytes that the file no longer maps.
func (s *Store) Unmap(tx *metadata.Tx, ino uint64, off, end int64, limit int) (next, freed int64) {
	if next, freed = s.mapper.Unmap(tx, ino, off, end, limit); freed > 0 {
		s.defragmenter.Backlog.Unmapped(tx, ino)
	}
	return next, freed
}

// Share makes a range of dst name the same stored bytes as one of src, holes
// included. It stops after about limit extents, and returns how far it came.
// The two ranges must not overlap in one file.
func (s *Store) Share(tx *metadata.Tx, src uint64, srcOff int64, dst uint64, dstOff, length int64, limit int) (done, grew int64) {
	return s.mapper.Share(tx, src, srcOff, dst, dstOff, length, limit)
}

// Extents lists a file's extents, starting with the one that covers from or
// else the next. yield must not change the store.
func (s *Store) Extents(tx *metadata.Tx, ino uint64, from int64, yield func(Extent) bool) {
	extent.List(tx, ino, from, func(e extent.Extent) bool { return yield(exportExtent(e)) })
}

// Locate finds n bytes of a file at off. The disks are read by Slices, after the
// transaction. A direct read gets no readahead until it proves sequential.
func (s *Store) Locate(tx *metadata.Tx, ino uint64, off int64, n int, direct bool) *Reading {
	return (*Reading)(s.reader.Locate(tx, ino, off, n, direct))
}

// A Reading is a range of a file as it stood when it was located.
type Reading fileread.Reading

// Slices reads the bytes, and returns them in order. They are verified, must not
// be changed, and last until Release. Call it once.
func (r *Reading) Slices() ([][]byte, error) { return (*fileread.Reading)(r).Slices() }

// Release frees the memory that Slices returned. It must always be called.
func (r *Reading) Release() { (*fileread.Reading)(r).Release() }
