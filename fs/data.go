package fs

import (
	"syscall"

	"github.com/ecfs/ecfs/internal/filedata"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe"
)

// ReadOptions adjust a read.
type ReadOptions struct {
	Direct    bool // O_DIRECT: read no more than is asked for
	KeepAtime bool // O_NOATIME
}

// A Content is verified bytes of a file, lent without a copy.
type Content struct {
	Slices  [][]byte // valid until Release
	Length  int
	reading *stripe.Reading
}

// Release gives the bytes back.
func (c Content) Release() {
	if c.reading != nil {
		c.reading.Release()
	}
}

// CopyTo gathers the bytes in p and returns their number.
func (c Content) CopyTo(p []byte) (n int) {
	for _, s := range c.Slices {
		n += copy(p[n:], s)
	}
	return n
}

// Read returns length bytes of a file, or fewer at its end.
func (f *FS) Read(ino uint64, off int64, length int, o ReadOptions) (Content, error) {
	c, err := f.read(ino, off, length, o)
	return c, f.errno(err)
}

// read keeps the cause of a failure.
func (f *FS) read(ino uint64, off int64, length int, o ReadOptions) (c Content, err error) {
	if off < 0 || length < 0 {
		return c, syscall.EINVAL
	}
	var stale bool
	err = f.meta.Read(func(tx *metadata.Tx) error {
		n, err := regularFile(tx, ino)
		if stale = !o.KeepAtime && f.atimeIsDue(&n); err != nil || stale {
			return err
		}
		if c.Length = int(max(0, min(int64(length), n.Size-off))); c.Length > 0 {
			c.reading = f.stripes.Locate(tx, ino, off, c.Length, o.Direct)
		}
		return nil
	})
	// The time comes first, as an update may wait for space that a reading pins.
	if err == nil && stale {
		f.touchAtime(ino)
		o.KeepAtime = true
		return f.read(ino, off, length, o)
	}
	if err == nil && c.reading != nil {
		c.Slices, err = c.reading.Slices()
	}
	if err != nil {
		c.Release()
		return Content{}, err
	}
	return c, nil
}

// WriteOptions adjust a write.
type WriteOptions struct {
	DropSetID bool // the writer lacks the right to leave those bits set
}

// Write stores all of data or none of it. It is durable after Sync.
func (f *FS) Write(ino uint64, off int64, data []byte, o WriteOptions) error {
	end, err := rangeEnd(off, int64(len(data)))
	if err != nil {
		return err
	}
	var profile stripe.ProfileID
	if err := f.view(func(tx *metadata.Tx) error {
		n, err := regularFile(tx, ino)
		profile = stripe.ProfileID(n.Profile)
		return err
	}); err != nil || len(data) == 0 {
		return err
	}
	var written stripe.Written
	if err := f.withSpace(func() (err error) {
		written, err = f.stripes.WriteFor(ino, profile, data, off)
		return err
	}); err != nil {
		return err
	}
	mapped := false
	err = f.updateFile(ino, end, func(tx *metadata.Tx, n metadata.Inode) error {
		filedata.Map(f.stripes, tx, &n, off, written)
		mapped = true
		n.Size = max(n.Size, end)
		if o.DropSetID {
			dropSetID(&n)
		}
		putModified(tx, &n, now())
		return nil
	})
	if !mapped {
		f.stripes.Abandon(written)
	}
	return err
}

func rangeEnd(off, length int64) (int64, error) {
	switch {
	case off < 0 || length < 0:
		return 0, syscall.EINVAL
	case length > metadata.MaxFileSize-off:
		return 0, syscall.EFBIG
	}
	return off + length, nil
}
