package appender

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// The mover decides when backlogs go to their heads. It works in the background,
// and no writer waits for it. Runs.mu guards its state.
type mover struct {
	runs    *Runs
	turn    chan struct{} // held for a round of moves, across disk writes
	working sync.WaitGroup
	running bool
	closed  bool
	alarm   *time.Timer // set while some backlog waits to grow
}

// movesInRound bounds the seeks that the mover adds to one commit.
const movesInRound = 4

// finished reports whether no more bytes are expected in h's backlog.
func finished(h *ownHead) bool { return h.direct || time.Since(h.backlog.added) >= idleAfter }

// due reports whether h's backlog should be moved now.
func (m *mover) due(h *ownHead) bool {
	b := &h.backlog
	return b.bytes > 0 && (finished(h) || b.bytes >= sizesFor(h.profile).long || len(b.pieces) >= keys.RecordsPerStep)
}

// wakeFor is told of a change to h. The caller holds Runs.mu.
func (m *mover) wakeFor(h *ownHead) {
	switch {
	case m.running || m.closed:
	case m.due(h) || m.runs.appender.Memory.KeepsTooMuch():
		m.start()
	case h.backlog.bytes > 0:
		m.setAlarm()
	}
}

func (m *mover) start() {
	m.running = true
	m.working.Go(func() {
		for more := true; more; {
			m.turn <- struct{}{}
			due := m.choose()
			m.runs.move(due, false)
			<-m.turn
			more = len(due) > 0
		}
	})
}

func (m *mover) setAlarm() {
	if m.alarm != nil {
		return
	}
	m.alarm = time.AfterFunc(idleAfter, func() {
		m.runs.mu.Lock()
		defer m.runs.mu.Unlock()
		if m.alarm = nil; !m.running && !m.closed {
			m.start()
		}
	})
}

// choose returns the heads of the next round. If there are none, the mover stops.
func (m *mover) choose() []*ownHead {
	m.runs.mu.Lock()
	defer m.runs.mu.Unlock()
	waiting := m.waiting()
	due := slices.DeleteFunc(slices.Clone(waiting), func(h *ownHead) bool { return !m.due(h) })
	if len(due) == 0 && m.runs.appender.Memory.KeepsTooMuch() {
		due = waiting
	}
	if m.running = len(due) > 0; !m.running && len(waiting) > 0 {
		m.setAlarm()
	}
	return due[:min(len(due), movesInRound)]
}

// waiting lists the heads that have a backlog, the longest first.
func (m *mover) waiting() []*ownHead {
	if m.closed {
		return nil
	}
	heads := slices.DeleteFunc(slices.Clone(m.runs.heads), func(h *ownHead) bool { return h.backlog.bytes == 0 })
	slices.SortStableFunc(heads, func(a, b *ownHead) int { return cmp.Compare(b.backlog.bytes, a.backlog.bytes) })
	return heads
}

func (m *mover) drain() {
	m.turn <- struct{}{}
	defer func() { <-m.turn }()
	m.runs.mu.Lock()
	waiting := m.waiting()
	m.runs.mu.Unlock()
	for round := range slices.Chunk(waiting, movesInRound) {
		m.runs.move(round, true)
	}
}

func (m *mover) close() {
	r := m.runs
	r.mu.Lock()
	if m.closed = true; m.alarm != nil {
		m.alarm.Stop()
	}
	heads := slices.Clone(r.heads)
	r.mu.Unlock()
	m.working.Wait()
	for _, h := range heads {
		r.dropBacklog(h)
	}
}
