package simdisk

import (
	"bytes"
	"fmt"
	"os"
	"syscall"
	"time"

	"github.com/ecfs/ecfs/array"
)

// device is one opening of a Disk.
type device struct {
	disk   *Disk
	info   array.DeviceInfo
	boot   int
	dead   bool // opened while there was no disk to open
	closed bool
}

func (d *Disk) open() *device {
	d.handles++
	return &device{disk: d, boot: d.boot, dead: d.shelf.off || d.pulled, info: array.DeviceInfo{
		Path: d.path, Kind: array.BlockDevice, Size: d.size, Rotational: d.bytesPerSecond > 0, Direct: true,
		Identity: fmt.Sprintf("simulated %p", d), Bus: d.shelf, WriteProtected: d.protected,
	}}
}

func (v *device) Info() array.DeviceInfo { return v.info }

func (v *device) Close() error {
	v.disk.locked(func() {
		if !v.closed {
			v.closed = true
			v.disk.handles--
		}
	})
	return nil
}

func (v *device) alive() bool { return !v.dead && v.boot == v.disk.boot }

// serve waits as long as the disk would, then runs effect under the lock.
func (v *device) serve(off, length int64, effect func(*Disk) error) error {
	return v.transfer(off, length, false, effect)
}

// transfer is serve, and counts the head's time if it is reading.
func (v *device) transfer(off, length int64, reading bool, effect func(*Disk) error) error {
	d, s := v.disk, v.disk.shelf
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case v.closed:
		return os.ErrClosed
	case (off|length)%blockSize != 0:
		return syscall.EINVAL
	case off < 0 || off+length > d.size || !v.alive():
		return syscall.EIO
	}
	d.wake()
	if wait := d.delay + d.moveHead(off, length, reading); wait > 0 {
		s.mu.Unlock()
		time.Sleep(wait)
		s.mu.Lock()
	}
	if v.awaitReady(); !v.alive() {
		return syscall.EIO
	}
	return effect(d)
}

// moveHead returns how long from now a transfer ends.
func (d *Disk) moveHead(off, length int64, reading bool) time.Duration {
	if length == 0 {
		return 0
	}
	gap := off - d.head
	if gap != 0 {
		d.counters.Seeks++
	}
	d.head = off + length
	if d.bytesPerSecond == 0 {
		return 0
	}
	passing := func(bytes int64) time.Duration {
		return time.Duration(float64(bytes) / float64(d.bytesPerSecond) * 1e9)
	}
	move := d.seek
	if gap >= 0 {
		move = min(move, passing(gap))
	}
	if reading {
		d.readTime += move + passing(length)
	}
	took := max(time.Until(d.busyUntil), 0) + move + passing(length)
	d.busyUntil = time.Now().Add(took)
	return took
}

func (v *device) ReadAt(bufs [][]byte, off int64) error {
	var length int64
	for _, b := range bufs {
		length += int64(len(b))
	}
	return v.transfer(off, length, true, func(d *Disk) error {
		d.counters.Reads++
		d.counters.ReadBytes += length
		for at := off; at < off+length && len(d.bad) > 0; at += blockSize {
			if d.bad[at/blockSize] {
				d.silenceFor(d.recovery)
				v.awaitReady()
				return syscall.EIO
			}
		}
		for _, b := range bufs {
			d.load(b, off)
			off += int64(len(b))
		}
		return nil
	})
}

func (v *device) WriteAt(bufs [][]byte, off int64) error {
	var length int64
	for _, b := range bufs {
		length += int64(len(b))
	}
	return v.serve(off, length, func(d *Disk) error {
		if d.protected {
			return syscall.EPERM
		}
		if d.failsWrites {
			return syscall.EIO
		}
		d.counters.Writes++
		d.counters.WrittenBytes += length
		d.accept(bufs, off, length)
		s := d.shelf
		s.writes++
		if s.cutIn > 0 {
			if s.cutIn--; s.cutIn == 0 {
				s.cutPower()
				return syscall.EIO
			}
		}
		return nil
	})
}

func (d *Disk) accept(bufs [][]byte, off, length int64) {
	if d.lose > 0 {
		d.lose--
		return
	}
	if d.misdirect > 0 {
		d.misdirect--
		for _, elsewhere := range d.chooseWritten(1) {
			off = min(elsewhere, (d.size-length)/blockSize*blockSize)
		}
	}
	for i, b := range bufs {
		if len(b)%blockSize != 0 {
			d.store(bytes.Join(bufs[i:], nil), off)
			return
		}
		d.store(b, off)
		off += int64(len(b))
	}
}

func (v *device) Flush() error {
	return v.serve(0, 0, func(d *Disk) error {
		if d.failsWrites {
			return syscall.EIO
		}
		d.counters.Flushes++
		if !d.ignoresFlush {
			clear(d.unflushed)
		}
		return nil
	})
}
