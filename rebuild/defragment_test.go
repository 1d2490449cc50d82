package rebuild

import (
	"context"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/metadata"
)

func onSpinningBench(t *testing.T, test func(*bench)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		shelf := simdisk.NewShelf(1, 6, testDisk)
		for _, disk := range shelf.Disks() {
			disk.Spin(150e6, 10*time.Millisecond)
		}
		b := newBench(t, "4+2", shelf)
		defer b.abandon()
		test(b)
	})
}

// scatter writes so many of a file's pieces of 16 KiB, in a random order.
func (b *bench) scatter(name string, size, pieces int) {
	const piece = 16 * kib
	if b.files[name] == nil {
		b.create(name, syscall.S_IFREG)
		b.files[name] = make([]byte, size)
	}
	for _, place := range rand.New(b.random).Perm(size / piece)[:pieces] {
		data := b.files[name][place*piece:][:piece]
		_, _ = b.random.Read(data)
		written, err := b.Stripes.Write(0, data, int64(place*piece))
		b.must(err)
		b.update(func(tx *metadata.Tx) {
			inode, _ := tx.Inode(b.inodes[name])
			inode.Mapped += b.Stripes.Map(tx, inode.Ino, int64(place*piece), written)
			inode.Size, inode.Mtime = int64(size), metadata.TimestampOf(time.Now())
			tx.PutInode(&inode)
		})
	}
}

func (b *bench) download(name string, size int) { b.scatter(name, size, size/(16*kib)) }

func (b *bench) scattered(name string) Scatter {
	b.Helper()
	s, err := MeasureScatter(b.Context(), b.Volume, b.inodes[name])
	b.must(err)
	return s
}

func (b *bench) defragment(name string) (Report, error) {
	return Defragment(b.Context(), b.Volume, b.inodes[name], nil)
}

func (b *bench) advisesDefragmenting() bool {
	return slices.ContainsFunc(b.Status().Warnings, func(w string) bool { return strings.Contains(w, "ecfs defragment") })
}

func TestDefragmentTakesOnlyItsPathAndChangesNoInode(t *testing.T) {
	onSpinningBench(t, func(b *bench) {
		b.mkdir("/dir", "")
		b.download("/dir/a", 2*mib)
		b.download("/b", 2*mib)
		before, _ := topInode(b.stores, b.inodes["/dir/a"])
		plan := b.scattered("/dir")
		report := b.done(b.defragment("/dir"))
		if plan.Files != 1 || plan.Bytes != 2*mib || plan.Slowdown < 2 || report.WrittenBytes != plan.WrittenBytes {
			t.Errorf("planned %+v, and did %+v", plan, report)
		}
		if after, _ := topInode(b.stores, b.inodes["/dir/a"]); after != before {
			t.Errorf("the inode went from %+v to %+v", before, after)
		}
		if b.scattered("/dir").Files != 0 || b.scattered("/b").Files != 1 || !b.heard("defragment-finished") {
			t.Errorf("scattered: %+v", b.scattered("/"))
		}
		b.verifyWithout(0, 3)
	})
}

func TestTheFileInUseGetsTheOrderOfSharedBytes(t *testing.T) {
	onSpinningBench(t, func(b *bench) {
		b.create("/copy", syscall.S_IFREG)
		b.download("/image", 4*mib)
		b.files["/copy"] = slices.Clone(b.files["/image"])
		b.update(func(tx *metadata.Tx) {
			inode, _ := tx.Inode(b.inodes["/copy"])
			inode.Size, inode.Mapped = b.Stripes.Share(tx, b.inodes["/image"], 0, inode.Ino, 0, 4*mib, 1<<20)
			tx.PutInode(&inode)
		})
		b.scatter("/image", 4*mib, 40)
		used := b.Status().Space.Used
		if r := b.done(b.defragment("/")); r.WrittenBytes > used*3/2 || b.Status().Space.Used != used {
			t.Errorf("wrote %d bytes for %d, of which there are now %d", r.WrittenBytes, used, b.Status().Space.Used)
		}
		if r := b.done(b.defragment("/")); r.WrittenBytes > 0 {
			t.Errorf("a second run wrote %d bytes", r.WrittenBytes)
		}
		b.verifyWithout(1, 2)
	})
}

func TestDefragmentResumesAfterACrash(t *testing.T) {
	onSpinningBench(t, func(b *bench) {
		b.must(b.SetSettings(Settings{RateLimit: 200 * kib, DefragmentSeconds: -1}))
		for _, name := range []string{"/a", "/b", "/c"} {
			b.download(name, 2*mib)
		}
		ctx, leave := context.WithTimeout(b.Context(), 15*time.Second)
		defer leave()
		_, err := Defragment(ctx, b.Volume, metadata.RootIno, nil)
		b.refused(err, context.DeadlineExceeded)
		b.crash()
		b.open(Options{ReadOnly: true})
		if jobs := b.Status().Jobs; len(jobs) != 1 || b.scattered("/").Files == 0 || b.Settings().DefragmentSeconds != -1 {
			t.Fatalf("jobs %+v, settings %+v", jobs, b.Settings())
		}
		// Older builds take any record of their upkeep table that they do not know for damage.
		b.must(scanUpkeep(b.Context(), b.Meta, func(key, value []byte) error {
			if metadata.Table(key[0]) == metadata.TableUpkeep && (key[1] > 5 || key[1] == 2 || key[1] == 0 && len(value) != 25) {
				t.Errorf("the record %x is new to older builds", key)
			}
			return nil
		}))
		b.verifyWithout()
		b.mount()
		if b.settle(time.Second); b.scattered("/").Files > 0 {
			t.Errorf("scattered: %+v", b.scattered("/"))
		}
		b.verifyWithout(4, 5)
	})
}

func TestDefragmentingUnasked(t *testing.T) {
	onSpinningBench(t, func(b *bench) {
		b.download("/a", 2*mib)
		b.mount()
		if b.settle(9 * time.Minute); b.scattered("/").Files != 1 {
			t.Fatal("it was rewritten early")
		}
		time.Sleep(time.Minute)
		if jobs := b.Status().Jobs; len(jobs) != 1 || jobs[0].Kind != JobDefragment {
			t.Errorf("a file is due, and the jobs are %+v", jobs)
		}
		if b.settle(0); b.scattered("/").Files != 0 || b.heard("defragment-finished") {
			t.Errorf("scattered: %+v; events: %+v", b.scattered("/"), b.Events())
		}
		b.verifyWithout(0, 1)
	})
}

func TestFilesThatNeedNoRewriteWakeNoDisk(t *testing.T) {
	onSpinningBench(t, func(b *bench) {
		b.write("/database", 4*mib)
		b.scatter("/database", 4*mib, 1)
		b.settle(time.Hour)
		b.scatter("/database", 4*mib, 20)
		b.write("/other", mib)
		b.write("/other", mib)
		b.settle(time.Minute)
		before := b.shelf.Counters()
		if b.settle(3 * time.Hour); b.shelf.Counters() != before {
			t.Errorf("an idle array went from %+v to %+v", before, b.shelf.Counters())
		}
		if !b.advisesDefragmenting() {
			t.Errorf("the warnings are %q", b.Status().Warnings)
		}
	})
}

func TestWithDefragmentingOffTheStatusAdvises(t *testing.T) {
	onSpinningBench(t, func(b *bench) {
		b.must(b.SetSettings(Settings{DefragmentSeconds: -1}))
		b.write("/fresh", 4*mib)
		if b.settle(time.Minute); b.advisesDefragmenting() {
			t.Error("it advises for a fresh file")
		}
		b.download("/a", 2*mib)
		if b.settle(time.Hour); b.scattered("/").Files != 1 || !b.advisesDefragmenting() {
			t.Fatalf("scattered: %+v; warnings: %q", b.scattered("/"), b.Status().Warnings)
		}
		if b.done(b.defragment("/")); b.advisesDefragmenting() {
			t.Error("it still advises")
		}
	})
}

func TestDefragmentingWaitsForAbsentDisks(t *testing.T) {
	onSpinningBench(t, func(b *bench) {
		b.download("/a", 2*mib)
		b.must(b.SetOffline(b.shelf.Disk(2).Path()))
		_, err := b.defragment("/")
		b.refused(err, errDisksAway)
		if b.settle(time.Hour); b.scattered("/").Files != 1 {
			t.Fatal("it was rewritten with a disk away")
		}
		b.must(b.SetOnline(b.shelf.Disk(2).Path()))
		if b.settle(time.Minute); b.scattered("/").Files != 0 {
			t.Error("it was forgotten")
		}
		b.verifyWithout(0, 1)
	})
}

func TestDefragmentCleansItsWayThroughAFullArray(t *testing.T) {
	onSpinningBench(t, func(b *bench) {
		b.download("/a", 8*mib)
		for i := 0; b.tryWrite("/filler"+strings.Repeat("x", i), mib) == nil; {
			i++
		}
		if b.done(b.defragment("/a")); b.scattered("/a").Files != 0 {
			t.Errorf("scattered: %+v", b.scattered("/a"))
		}
		b.remove("/filler")
		b.remove("/fillerx")
		b.write("/more", mib)
		b.verifyWithout(2, 3)
	})
}
