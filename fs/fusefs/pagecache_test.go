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

// A testFile is one file under an adapter that has no kernel yet.
type testFile struct {
	*adapter
	t   *testing.T
	ino uint64
}

func newTestFile(t *testing.T, content string) testFile {
	must := func(err error) {
		if t.Helper(); err != nil {
			t.Fatal(err)
		}
	}
	shelf := simdisk.NewShelf(1, 6, 16<<20)
	must(rebuild.Create(shelf.Devices(), rebuild.CreateOptions{Code: "4+2"}))
	volume, err := rebuild.Open(shelf.Devices(), rebuild.Options{})
	must(err)
	t.Cleanup(func() { _ = volume.Close() })
	files, err := fs.New(volume, fs.Options{})
	must(err)
	t.Cleanup(func() { _ = files.Close() })
	n, err := files.Create(metadata.RootIno, "f", fs.NewFile{Mode: syscall.S_IFREG})
	must(err)
	must(files.Write(n.Ino, 0, []byte(content), fs.WriteOptions{}))
	return testFile{&adapter{fs: files, pages: pageCache{patience: time.Minute}}, t, n.Ino}
}

func (f testFile) send(flags uint32, off uint64, data string) fuse.Status {
	_, answer := f.Write(nil, &fuse.WriteIn{InHeader: fuse.InHeader{NodeId: f.ino}, Offset: off, WriteFlags: flags}, []byte(data))
	return answer
}

func (f testFile) refuse(s span) { _ = f.pages.write(f.ino, s, func() error { return syscall.EDQUOT }) }

func (f testFile) requireWriteback(page, stored string, answer syscall.Errno) {
	f.t.Helper()
	answered := f.send(fuse.WRITE_CACHE, 0, page)
	content, err := f.fs.Read(f.ino, 0, 100, fs.ReadOptions{})
	if err != nil {
		f.t.Error(err)
		return
	}
	defer content.Release()
	if got := bytes.Join(content.Slices, nil); string(got) != stored || answered != fuse.Status(answer) {
		f.t.Errorf("the file holds %q, and the writeback gave %v; want %q and %v", got, answered, stored, fuse.Status(answer))
	}
}

func TestRefusedBytesInADirtyPageAreNotWrittenBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, kernel := newTestFile(t, "old old old"), &fakeKernel{}
		f.pages.kernel = kernel
		kernel.evicting = func() {
			kernel.evicting = nil
			f.requireWriteback("map NEW map", "map old map", syscall.EDQUOT)
		}
		if f.refuse(span{4, 7}); kernel.evicting != nil {
			t.Error("nothing was evicted")
		}
	})
}

// A stuckKernel ends no eviction until it is closed.
type stuckKernel chan struct{}

func (k stuckKernel) InodeNotify(uint64, int64, int64) fuse.Status {
	<-k
	return fuse.OK
}

func (stuckKernel) InodeRetrieveCache(_ uint64, _ int64, dest []byte) (int, fuse.Status) {
	return len(dest), fuse.OK
}

func TestRefusedBytesAreNotWrittenBackAfterTheReply(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, kernel := newTestFile(t, "old old old old"), make(stuckKernel)
		f.pages.kernel = kernel
		f.refuse(span{12, 15})
		f.refuse(span{4, 7})
		f.requireWriteback("map NEW map NEW", "map old map old", syscall.EDQUOT)

		f.send(0, 12, "try")
		f.send(0, 5, "x")
		f.requireWriteback("map NyW map too", "map oyd map too", syscall.EDQUOT)

		close(kernel)
		synctest.Wait()
		f.requireWriteback("all of it again", "all of it again", 0)
	})
}
