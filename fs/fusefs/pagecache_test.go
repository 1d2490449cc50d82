package fusefs

import (
	"bytes"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/ecfs/ecfs/fs"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild"
)

// A fakeKernel records evictions, and runs evicting during each.
type fakeKernel struct {
	uncached bool
	evicting func()
	evicted  []span
}

func (k *fakeKernel) InodeNotify(_ uint64, off, length int64) fuse.Status {
	k.evicted = append(k.evicted, span{off, off + length})
	if k.evicting != nil {
		k.evicting()
	}
	return fuse.OK
}

func (k *fakeKernel) InodeRetrieveCache(_ uint64, _ int64, dest []byte) (int, fuse.Status) {
	if k.uncached {
		return 0, fuse.OK
	}
	return len(dest), fuse.OK
}

func TestARefusalSparesThePageThatItsWriterHasLocked(t *testing.T) {
	for refused, want := range map[span][]span{
		{0, 2 * pageSize}: {{0, 2 * pageSize}},
		{0, pageSize + 1}: {{0, pageSize}},
		{1, pageSize}:     nil,
	} {
		synctest.Test(t, func(t *testing.T) {
			kernel := &fakeKernel{uncached: true}
			pages := pageCache{kernel: kernel, patience: time.Second}
			_ = pages.write(1, refused, func() error { return syscall.ENOSPC })
			if !slices.Equal(kernel.evicted, want) || len(pages.watches) != 0 {
				t.Errorf("%v: evicted %v, want %v; %d watches are left", refused, kernel.evicted, want, len(pages.watches))
			}
		})
	}
}

func TestAPageReadUnderALateEvictionIsEvictedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		replied, page := make(chan struct{}), span{0, pageSize}
		kernel := &fakeKernel{evicting: func() { <-replied }}
		pages := pageCache{kernel: kernel, patience: time.Second}
		_ = pages.write(1, page, func() error { return syscall.ENOSPC })
		close(replied)
		synctest.Wait()
		pages.noteRead(1, span{0, 8 * pageSize})
		_ = pages.write(1, page, func() error { return nil })
		pages.noteRead(1, page)
		_ = pages.write(1, page, func() error { return nil })
		if !slices.Equal(kernel.evicted, []span{page, page}) || len(pages.watches) != 0 {
			t.Errorf("evicted %v; %d watches are left", kernel.evicted, len(pages.watches))
		}
	})
}

func TestRefusedBytesInADirtyPageAreNotWrittenBack(t *testing.T) {
	must := func(err error) {
		if t.Helper(); err != nil {
			t.Fatal(err)
		}
	}
	shelf := simdisk.NewShelf(1, 6, 16<<20)
	must(rebuild.Create(shelf.Devices(), rebuild.CreateOptions{Code: "4+2"}))
	volume, err := rebuild.Open(shelf.Devices(), rebuild.Options{})
	must(err)
	defer volume.Close()
	files, err := fs.New(volume, fs.Options{})
	must(err)
	defer files.Close()
	n, err := files.Create(metadata.RootIno, "f", fs.NewFile{Mode: syscall.S_IFREG})
	must(err)
	must(files.Write(n.Ino, 0, []byte("old old old"), fs.WriteOptions{}))

	a := &adapter{fs: files, pages: pageCache{patience: time.Minute}}
	var answer fuse.Status
	a.pages.kernel = &fakeKernel{evicting: func() {
		in := fuse.WriteIn{InHeader: fuse.InHeader{NodeId: n.Ino}, WriteFlags: fuse.WRITE_CACHE}
		_, answer = a.Write(nil, &in, []byte("map NEW map"))
	}}
	_ = a.pages.write(n.Ino, span{4, 7}, func() error { return syscall.EDQUOT })
	content, err := files.Read(n.Ino, 0, 100, fs.ReadOptions{})
	must(err)
	defer content.Release()
	if got := bytes.Join(content.Slices, nil); string(got) != "map old map" || answer != fuse.Status(syscall.EDQUOT) {
		t.Errorf("the file holds %q, and the writeback gave %v", got, answer)
	}
}
