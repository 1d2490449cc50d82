package codes

import (
	"math/bits"
	"slices"
	"sync"
)

// A code keeps two generations of plans of about this size each. That is
// thousands of Reed-Solomon plans, or dozens for the tallest Clay code.
const planGenerationBytes = 4 << 20

// planCache drops the plans that a whole generation did not use.
type planCache struct {
	mu         sync.RWMutex
	young, old map[uint64]*cachedPlan
	youngBytes int
}

type cachedPlan struct {
	request Request
	plan    *Plan
	err     error
	bytes   int
}

func (c *planCache) find(key uint64, r Request) *cachedPlan {
	c.mu.RLock()
	entry, young := c.young[key]
	if !young {
		entry = c.old[key]
	}
	c.mu.RUnlock()
	if entry == nil || !entry.request.equal(r) {
		return nil
	}
	if !young {
		c.keep(key, entry)
	}
	return entry
}

func (c *planCache) add(key uint64, r Request, plan *Plan, err error) {
	const entryOverheadBytes = 256
	entry := &cachedPlan{Request{r.Want.Clone(), r.Lost.Clone(), slices.Clone(r.Cost)}, plan, err, entryOverheadBytes}
	entry.bytes += 8*(len(r.Want)+len(r.Lost)) + len(r.Cost)
	if plan != nil {
		entry.bytes += 16 * (len(plan.Read) + len(plan.Decode))
		if plan.Program != nil {
			entry.bytes += plan.Program.footprint
		}
	}
	c.keep(key, entry)
}

func (c *planCache) keep(key uint64, entry *cachedPlan) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.young == nil || c.youngBytes+entry.bytes > planGenerationBytes {
		c.young, c.old, c.youngBytes = map[uint64]*cachedPlan{}, c.young, 0
	}
	c.young[key] = entry
	c.youngBytes += entry.bytes
}

func (r Request) equal(other Request) bool {
	return r.Want.equal(other.Want) && r.Lost.equal(other.Lost) && slices.Equal(r.Cost, other.Cost)
}

// hash need not resist attack: a collision costs one more plan.
func (r Request) hash() uint64 {
	const golden = 0x9e3779b97f4a7c15
	h := uint64(golden)
	mix := func(word uint64) {
		high, low := bits.Mul64(h^word, golden)
		h = (high ^ low) + golden
	}
	for _, word := range r.Want {
		mix(word)
	}
	for _, word := range r.Lost {
		mix(word)
	}
	for _, cost := range r.Cost {
		mix(uint64(cost))
	}
	return h
}
