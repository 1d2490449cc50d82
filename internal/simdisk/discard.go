package simdisk

import (
	"syscall"
	"time"
)

// discarding is how a disk takes a discard.
type discarding struct {
	refusal       error
	discardPerMiB time.Duration
}

// RefuseDiscards makes each discard fail with err. Nil ends it.
func (d *Disk) RefuseDiscards(err error) { d.locked(func() { d.refusal = err }) }

// SlowDiscards makes a discard take so long for each MiB. It takes effect at the
// end, so it destroys a write that was sent meanwhile.
func (d *Disk) SlowDiscards(perMiB time.Duration) { d.locked(func() { d.discardPerMiB = perMiB }) }

// Discard leaves the written blocks of a range as zeros or as garbage. A power
// cut before the next flush may bring their contents back.
func (v *device) Discard(off, length int64) error {
	var perMiB time.Duration
	v.disk.locked(func() { perMiB = v.disk.discardPerMiB })
	time.Sleep(perMiB * time.Duration(length) >> 20)
	return v.serve(0, 0, func(d *Disk) error {
		switch {
		case (off|length)%blockSize != 0 || off < 0 || off+length > d.size:
			return syscall.EINVAL
		case d.protected:
			return syscall.EPERM
		case d.refusal != nil:
			return d.refusal
		}
		var left block
		if d.shelf.random.IntN(2) == 0 {
			for i := range left {
				left[i] = byte(d.shelf.random.Uint32())
			}
		}
		for at := off; at < off+length; at += blockSize {
			if d.blocks[at/blockSize] != nil {
				d.store(left[:], at)
			}
		}
		return nil
	})
}
