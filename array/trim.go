package array

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// A Discarder is a Device that can be told to forget a range, which may then read as anything.
type Discarder interface {
	// Discard fails with errors.ErrUnsupported if the device cannot do it.
	Discard(off, length int64) error
}

const (
	// Some drives answer nothing else during a discard, and take longer for a
	// longer one. So calls start short, and grow only while they are quick.
	leastDiscard = 1 << 20
	mostDiscard  = 64 << 20
	quickDiscard = 50 * time.Millisecond
)

// discards tell allocation which of a disk's free chunks are being discarded.
// Those stay free meanwhile, so a trim never makes the array look full.
type discards struct {
	from, to int64         // the chunks of the run under way
	done     chan struct{} // closed when it ends; nil if there is none
	ended    uint64        // runs so far
}

// A Trimmer discards free chunks. Like Allocate, it needs every chunk in use to have been claimed.
type Trimmer struct {
	Array *Array
	// Spares is how many free chunks of an image or directory stay backed by
	// its host, so that the array's reserve outlasts a full one.
	Spares int64
	// Guard is asked before each discard, once its chunks are chosen. Its error ends the trim.
	Guard func() error
}

// Trim discards the free chunks of one disk, and returns how many bytes that
// was. A disk that refuses stays in service; one that cannot discard at all
// gives errors.ErrUnsupported.
func (t Trimmer) Trim(ctx context.Context, id DiskID) (int64, error) {
	a, q := t.Array, t.Array.queueOf(id)
	switch {
	case a.readOnly:
		return 0, ErrReadOnly
	case q == nil:
		return 0, ErrDiskGone
	}
	if _, can := q.dev.(Discarder); !can {
		return 0, errors.ErrUnsupported
	}
	if _, borrows := q.dev.(Reserver); !borrows {
		t.Spares = 0
	}
	pass := trimPass{Trimmer: t, queue: q, step: leastDiscard}
	err := pass.run(ctx)
	return pass.trimmed, err
}

// A trimPass goes down one disk. Allocation goes up, so the two meet only once.
type trimPass struct {
	Trimmer
	// If a discard hangs, the disk cannot rejoin with another queue until it has
	// returned. So it never lands on a chunk that has since been written.
	queue   *queue
	step    int64 // bytes in the next call
	trimmed int64
}

func (p *trimPass) run(ctx context.Context) error {
	for below := int64(1) << 32; ; {
		from, to := p.begin(below)
		if from == to {
			return nil
		}
		err := p.discard(ctx, from, to)
		if p.end(); err != nil {
			return err
		}
		below = from
	}
}

// begin marks the highest run of free chunks below an index as being discarded.
func (p *trimPass) begin(below int64) (from, to int64) {
	a, d := p.Array, p.queue.disk
	a.mu.Lock()
	defer a.mu.Unlock()
	for d.space.discards.done != nil { // Another trim has its turn.
		done := d.space.discards.done
		a.mu.Unlock()
		<-done
		a.mu.Lock()
	}
	var floor int64
	if spares := d.space.lowestFree(min(p.Spares, d.free())); len(spares) > 0 {
		floor = int64(spares[len(spares)-1]) + 1
	}
	to = min(below, d.chunks.Load())
	for to > floor && d.space.has(uint32(to-1)) {
		to--
	}
	from = to
	for from > floor && !d.space.has(uint32(from-1)) && (to-from)*a.chunkSize < p.step {
		from--
	}
	if run := &d.space.discards; from < to {
		run.from, run.to, run.done = from, to, make(chan struct{})
	}
	return from, to
}

func (p *trimPass) end() {
	a, d := p.Array, p.queue.disk
	a.mu.Lock()
	defer a.mu.Unlock()
	run := &d.space.discards
	for index := run.from; index < run.to; index++ {
		d.reserved.give(uint32(index))
	}
	close(run.done)
	*run = discards{ended: run.ended + 1}
}

func (p *trimPass) discard(ctx context.Context, from, to int64) error {
	off := p.Array.chunkStart(Chunk{Index: uint32(from)})
	for end := off + (to-from)*p.Array.chunkSize; off < end; {
		if err := errors.Join(ctx.Err(), p.Guard()); err != nil {
			return err
		}
		length, began, answer := min(p.step, end-off), time.Now(), make(chan error, 1)
		p.queue.add(&Request{Op: opDiscard, Class: Background, start: off, length: length, Done: func(err error) { answer <- err }})
		if err := <-answer; err != nil {
			return fmt.Errorf("discarding failed: %w", err)
		}
		if took := time.Since(began) - p.queue.tuning.trickle; took > 2*quickDiscard {
			p.step = max(p.step/2, leastDiscard)
		} else if took < quickDiscard && length == p.step {
			p.step = min(2*p.step, mostDiscard)
		}
		off, p.trimmed = off+length, p.trimmed+length
	}
	return nil
}

// awaitDiscard returns once a chunk that has just been allocated is safe to write.
// No later discard chooses it.
func (a *Array) awaitDiscard(c Chunk) {
	var run discards
	a.mu.Lock()
	if d := a.disk(c.Disk); d != nil {
		run = d.space.discards
	}
	a.mu.Unlock()
	if run.from <= int64(c.Index) && int64(c.Index) < run.to {
		<-run.done
	}
}
