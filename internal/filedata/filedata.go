// Package filedata changes a file's extents and its inode's count of mapped bytes
// together, so that the two cannot drift apart. The caller puts the inode back.
package filedata

import (
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe"
)

// Map makes w the file's bytes at off.
func Map(s *stripe.Store, tx *metadata.Tx, file *metadata.Inode, off int64, w stripe.Written) {
	count(file, s.Map(tx, file.Ino, off, w))
}

// Unmap makes a hole from off up to end, but stops after limit extents. It
// returns how far it came.
func Unmap(s *stripe.Store, tx *metadata.Tx, file *metadata.Inode, off, end int64, limit int) (next int64) {
	next, freed := s.Unmap(tx, file.Ino, off, end, limit)
	count(file, -freed)
	return next
}

// Share makes a range of dst name the same stored bytes as one of src. It stops
// after about limit extents, and returns how many bytes it did.
func Share(s *stripe.Store, tx *metadata.Tx, src uint64, srcOff int64, dst *metadata.Inode, dstOff, length int64, limit int) (done int64) {
	done, grew := s.Share(tx, src, srcOff, dst.Ino, dstOff, length, limit)
	count(dst, grew)
	return done
}

func count(file *metadata.Inode, grew int64) { file.Mapped += grew }
