package stripe

import (
	"math"

	"github.com/ecfs/ecfs/metadata"
)

// PreloadUnmap is for a transaction that will change something else, and then
// unmap a whole file. It reads the pages for that while the transaction may restart.
func (s *Store) PreloadUnmap(tx *metadata.Tx, ino uint64, limit int) {
	s.mapper.Preload(tx, ino, 0, math.MaxInt64, limit)
}
