package rebuild

import (
	"sync/atomic"

	"github.com/ecfs/ecfs/rebuild/internal/stores"
)

// A usageMeter tells whether files may have changed, so that a walk over the
// segments is not repeated on an idle array.
type usageMeter struct {
	*stores.Stores
	written atomic.Int64 // users' bytes since Open
}

// A usageStamp changes whenever bytes may have been written or deleted. The
// zero value equals no real one.
type usageStamp struct {
	taken               bool
	used, written, free int64
}

func (m *usageMeter) stamp() usageStamp {
	_, free := m.Disks().Chunks()
	return usageStamp{true, m.Stripes.Space(0).Used, m.written.Load(), free}
}
