package fs

import (
	"cmp"
	"syscall"

	"github.com/ecfs/ecfs/internal/filedata"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe"
)

// Clone is copy_file_range(2): it makes a range of dst share the extents and
// holes of src, and returns how many bytes that covered.
//
// It fails with EXDEV between files of different profiles, where a copy that
// shared its bytes would not be as safe as its own profile says.
func (f *FS) Clone(src uint64, srcOff int64, dst uint64, dstOff, length int64) (copied int64, err error) {
	if srcOff < 0 || dstOff < 0 || length < 0 {
		return 0, syscall.EINVAL
	}
	fallback := f.stripes.DefaultProfile()
	err = f.view(func(tx *metadata.Tx) error {
		from, fromErr := regularFile(tx, src)
		to, toErr := regularFile(tx, dst)
		length = max(0, min(length, from.Size-srcOff))
		switch {
		case fromErr != nil || toErr != nil:
			return cmp.Or(fromErr, toErr)
		case length > metadata.MaxFileSize-dstOff:
			return syscall.EFBIG
		case src == dst && max(srcOff, dstOff) < min(srcOff, dstOff)+length:
			return syscall.EINVAL
		case cmp.Or(stripe.ProfileID(from.Profile), fallback) != cmp.Or(stripe.ProfileID(to.Profile), fallback):
			return syscall.EXDEV
		}
		return nil
	})
	// Each step extends the copy, so a crash or a failure leaves a short one.
	for err == nil && copied < length {
		if err = f.withSpace(f.stripes.Admit); err != nil {
			break
		}
		err = f.updateFile(dst, dstOff+length, func(tx *metadata.Tx, to metadata.Inode) error {
			from, err := regularFile(tx, src)
			if length = min(length, from.Size-srcOff); err != nil || copied >= length {
				return err
			}
			copied += filedata.Share(f.stripes, tx, src, srcOff+copied, &to, dstOff+copied, length-copied, stepRecords)
			to.Size = max(to.Size, dstOff+copied)
			putModified(tx, &to, now())
			return nil
		})
	}
	if copied > 0 {
		return copied, nil
	}
	return 0, err
}
