package signature

import (
	"cmp"
	"context"
	"os"

	"golang.org/x/sys/unix"
)

// Ends are the first and last bytes of a disk whose middle must not be searched.
// Either may be nil.
type Ends struct {
	Head, Tail       []byte
	TailOffset, Size int64
}

// Name returns what Identify or Search finds in the ends, or "".
func (e Ends) Name() string {
	rarer, _ := Search(e.read, e.Size)
	return cmp.Or(Identify(e.Head, e.Tail, e.TailOffset, e.Size), rarer)
}

func (e Ends) read(off int64, n int) []byte {
	data := e.Head
	if e.Tail != nil && off >= e.TailOffset {
		data, off = e.Tail, off-e.TailOffset
	}
	data = data[min(off, int64(len(data))):]
	return data[:min(n, len(data))]
}

// AskBlkid shows blkid a disk in memory that has these ends, and zeros between them.
func (e Ends) AskBlkid(ctx context.Context) (string, error) {
	fd, err := unix.MemfdCreate("ends", unix.MFD_CLOEXEC)
	if err != nil {
		return "", err
	}
	disk := os.NewFile(uintptr(fd), "ends")
	defer disk.Close()
	_, headErr := disk.WriteAt(e.Head, 0)
	_, tailErr := disk.WriteAt(e.Tail, max(e.TailOffset, 0))
	if err := cmp.Or(headErr, tailErr, disk.Truncate(e.Size)); err != nil {
		return "", err
	}
	return askBlkid(ctx, "/proc/self/fd/0", disk)
}
