// Package gather is the read engine. It gets verified bytes of a segment, decoding
// around disks that are absent, slow or wrong.
package gather

import (
	"log/slog"
	"sync"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/chunkpin"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// An Engine reads segments, for files, readahead and upkeep alike. Each read is
// one Gather, which belongs to one goroutine at a time, so the engine has no lock.
type Engine struct {
	array    *array.Array
	meta     *metadata.Store
	catalog  *catalog.Catalog
	log      *slog.Logger
	readOnly bool

	background sync.WaitGroup // table loads and repairs that outlive their read
}

// NewEngine returns an Engine. One that is read-only repairs nothing.
func NewEngine(a *array.Array, m *metadata.Store, c *catalog.Catalog, log *slog.Logger, readOnly bool) *Engine {
	return &Engine{array: a, meta: m, catalog: c, log: log, readOnly: readOnly}
}

// WaitIdle returns when the work that reads have left behind is done.
func (e *Engine) WaitIdle() { e.background.Wait() }

// Options say how to gather.
type Options struct {
	Class array.Class
	Pin   *chunkpin.Pin // the caller's, which keeps the segment's chunks from reuse
	Cost  []uint8       // of reading each slot; nil if all are alike
	Heal  bool          // count bad blocks, and rewrite them
	// TablesSent, if set, has checksum tables read ahead of the data that waits for
	// the same disks. It is called each time that such reads have been sent.
	TablesSent func()
	// Speculative is for readahead, which may touch stripes that hold nothing live,
	// where a bad block means nothing. It leaves bad blocks to an exact read.
	Speculative bool
	// Thorough is for a scrub, which needs a verdict on each block, and so waits for
	// slow disks.
	Thorough bool
}

func (e *Engine) NewGather(seg *segment.Segment, opts Options) *Gather {
	g := &Gather{readSet: newReadSet(e, seg, opts.Class), Opts: opts, health: make([]health, len(seg.Slots)), Tables: make([]bool, len(seg.Slots))}
	g.Opts.Heal, g.exact = opts.Heal && !e.readOnly, opts.Thorough
	return g
}
