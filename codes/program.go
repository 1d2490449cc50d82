package codes

import (
	"fmt"
	"sync"

	"github.com/ecfs/ecfs/codes/internal/gf"
)

// Program computes some cells of a stripe from others.
type Program struct {
	steps     []step
	cells     []int // those that it reads or writes
	scratch   int   // buffers for intermediate results
	widest    int   // operands of the largest step
	strip     int   // bytes of each cell in one pass over the steps
	footprint int   // roughly its size in memory
}

type step struct {
	kernel   gf.Kernel
	operands []operand // inputs, then outputs
}

// An operand is a cell's number, or the complement of a scratch buffer's.
type operand int32

type workspace struct {
	buffers [][]byte
	scratch []byte
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// Run computes the program's cells. The buffers are indexed by cell. Those of
// the cells that it reads and writes must be equally long and must not overlap;
// the others may be nil. Coding is bytewise, so any one range of all cells will do.
//
// Run never writes an input, keeps no buffer, and is safe for concurrent use.
// It trusts its inputs: verify them first.
func (p *Program) Run(cells [][]byte) {
	length := p.cellLength(cells)
	if length == 0 {
		return
	}
	strip := min(p.strip, length)
	w := workspaces.Get().(*workspace)
	if len(w.buffers) < p.widest {
		w.buffers = make([][]byte, p.widest)
	}
	if len(w.scratch) < p.scratch*strip {
		w.scratch = make([]byte, p.scratch*strip)
	}
	for from := 0; from < length; from += strip {
		n := min(strip, length-from)
		for _, s := range p.steps {
			buffers := w.buffers[:len(s.operands)]
			for i, o := range s.operands {
				if o >= 0 {
					buffers[i] = cells[o][from : from+n]
				} else {
					buffers[i] = w.scratch[int(^o)*strip:][:n]
				}
			}
			s.kernel.Apply(buffers)
		}
	}
	clear(w.buffers[:p.widest])
	workspaces.Put(w)
}

func (p *Program) cellLength(cells [][]byte) int {
	if len(p.cells) == 0 {
		return 0
	}
	length := len(cells[p.cells[0]])
	for _, cell := range p.cells {
		if len(cells[cell]) != length {
			panic(fmt.Sprintf("codes: cell %d has %d bytes, but cell %d has %d", cell, len(cells[cell]), p.cells[0], length))
		}
	}
	return length
}
