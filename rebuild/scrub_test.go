package rebuild

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild/internal/records"
	"github.com/ecfs/ecfs/rebuild/internal/tree"
	"github.com/ecfs/ecfs/stripe"
)

func TestScrubRestoresRottenDisks(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 6*mib)
		b.unmount()
		b.shelf.Disk(0).Rot(60)
		b.shelf.Disk(4).BadSectors(60)
		b.mount()
		r := b.done(b.Scrub(b.Context(), nil))
		if len(r.BadBlocks) != 2 || r.BadBlocks["/sim/0"] < 50 || r.RepairedBlocks < 100 || b.Status().LastScrub.IsZero() {
			b.Errorf("%+v", r)
		}
		b.verifyWithout(1, 2)
	})
}

func TestScrubReadsEachLiveByteOnceWithinItsRate(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		for i := range 8 {
			b.write(fmt.Sprint("/f", i), 4*mib)
		}
		for i := range 4 {
			b.remove(fmt.Sprint("/f", 2*i))
		}
		b.must(b.SetSettings(Settings{RateLimit: 2 * mib}))
		b.mount()
		b.shelf.ResetCounters()
		began := time.Now()
		b.done(b.Scrub(b.Context(), nil))
		read, took := b.shelf.Counters().ReadBytes, time.Since(began)
		// Checksum tables are a large share of such small chunks.
		if read < 24*mib || read > 28*mib || took < 11*time.Second || took > 15*time.Second {
			b.Errorf("read %.1f MiB in %v, for 24 MiB with parity at 2 MiB/s", float64(read)/mib, took)
		}
	})
}

// watchedDevice notes the offset of each chunk's worth that is read.
type watchedDevice struct {
	array.Device
	mu      sync.Mutex
	offsets []int64
}

func (d *watchedDevice) ReadAt(bufs [][]byte, off int64) error {
	d.mu.Lock()
	end := off
	for _, buf := range bufs {
		end += int64(len(buf))
	}
	for at := off; at < end; at += testChunk {
		d.offsets = append(d.offsets, at)
	}
	d.mu.Unlock()
	return d.Device.ReadAt(bufs, off)
}

func TestScrubCrossesAHardDiskOnceThoughNewSegmentsLieBelowOld(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/gone", 30*mib)
		b.write("/old", 30*mib)
		b.remove("/gone")
		b.mount()
		b.write("/new", 30*mib)
		b.unmount()
		for _, disk := range b.shelf.Disks() {
			disk.Spin(50e6, 8*time.Millisecond)
		}
		devs := b.shelf.Devices()
		watched := &watchedDevice{Device: devs[0]}
		devs[0] = watched
		var err error
		b.Volume, err = Open(devs, Options{})
		b.must(err)
		var byAge []int64
		b.must(b.stores.EachSegment(b.Context(), func(seg stripe.Segment) {
			for _, slot := range seg.Slots {
				if slot.Chunk.Disk == 0 {
					byAge = append(byAge, simdisk.ChunkOffset(b.Array, slot.Chunk))
				}
			}
		}))
		inFlight := int64(b.sweeper.StreamingWidth()) * testChunk
		b.done(b.Scrub(b.Context(), nil))
		b.unmount()

		read := slices.DeleteFunc(watched.offsets, func(off int64) bool {
			return !slices.ContainsFunc(byAge, func(chunk int64) bool { return chunk <= off && off < chunk+testChunk })
		})
		if back := longestWayBack(byAge); back < 3*inFlight || len(read) < len(byAge)/2 {
			b.Fatalf("%d reads of %d segments, whose own order goes back only %d KiB", len(read), len(byAge), back/kib)
		}
		if back := longestWayBack(read); back > 2*inFlight {
			b.Errorf("the scrub went back %d KiB, with %d KiB in flight", back/kib, inFlight/kib)
		}
	})
}

func longestWayBack(offsets []int64) (longest int64) {
	var furthest int64
	for _, off := range offsets {
		furthest = max(furthest, off)
		longest = max(longest, furthest-off)
	}
	return longest
}

func TestCheckWritesOnlyWithRepair(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 3*mib)
		b.unmount()
		b.shelf.Disk(5).Rot(20)
		writes := b.shelf.Writes()
		b.open(Options{ReadOnly: true})
		found := b.check(false)
		if b.unmount(); found.Remaining == 0 || found.Remaining != found.Found || b.shelf.Writes() != writes {
			b.Fatalf("%+v, after %d writes", found, b.shelf.Writes()-writes)
		}
		b.open(Options{Salvage: true})
		if r := b.check(true); r.Found == 0 || r.Remaining > 0 {
			b.Fatalf("%+v", r)
		}
		b.verifyWithout()
	})
}

func TestCrashedAndDegradedArrayIsNotDamaged(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", mib+5*kib)
		b.write("/open and unlinked", 9*kib)
		b.update(func(tx *metadata.Tx) {
			e, _ := tx.Entry(metadata.RootIno, "open and unlinked")
			tx.DeleteEntry(metadata.RootIno, e)
			tx.PutOrphan(e.Ino)
		})
		b.changeInode("/open and unlinked", func(n *metadata.Inode) { n.Links = 0 })
		b.must(b.Meta.Commit())
		b.crash()
		b.verifyWithout(1, 3)
	})
}

func (b *bench) paths() (all []string) {
	b.must(tree.Walk(b.Context(), b.Meta, metadata.RootIno, func(n tree.Name) error {
		all = append(all, n.Path())
		return nil
	}))
	slices.Sort(all)
	return all
}

func TestCheckMendsTheNamespace(t *testing.T) {
	// The tree is /d (inode 2), /d/sub (3), /d/sub/f (4) and /g (5).
	key := func(ino uint64, kind metadata.Kind, rest string) []byte {
		return append(metadata.AppendFileKey(nil, ino, kind), rest...)
	}
	const firstCookie = "\x00\x00\x00\x00\x00\x00\x00\x03"
	put := func(key []byte, value string) func(*bench) {
		return func(b *bench) { b.update(func(tx *metadata.Tx) { tx.Put(key, []byte(value)) }) }
	}
	drop := func(keys ...[]byte) func(*bench) {
		return func(b *bench) {
			for _, key := range keys {
				b.update(func(tx *metadata.Tx) { tx.Delete(key) })
			}
		}
	}
	inode := func(name string, change func(*metadata.Inode)) func(*bench) {
		return func(b *bench) { b.changeInode(name, change) }
	}
	entry := func(dir uint64, e metadata.Entry) func(*bench) {
		return func(b *bench) { b.update(func(tx *metadata.Tx) { tx.PutEntry(dir, e) }) }
	}
	const intact = "/d /d/sub /d/sub/f /g"
	const adrift = "/g /lost+found /lost+found/#2 /lost+found/#2/sub /lost+found/#2/sub/f"
	unlinkD := drop(key(1, metadata.KindName, "d"), key(1, metadata.KindListing, firstCookie))
	for _, c := range []struct {
		name        string
		spoil       func(*bench)
		says, paths string
	}{
		{"link count", inode("/g", func(n *metadata.Inode) { n.Links = 7 }), `"/g": inode 5 counts 7 links`, intact},
		{"named orphan", inode("/g", func(n *metadata.Inode) { n.Links = 0 }), "counts 0 links", intact},
		{"parent", inode("/d/sub", func(n *metadata.Inode) { n.Parent = 1 }), "as its parent", intact},
		{"mapped bytes", inode("/g", func(n *metadata.Inode) { n.Mapped++ }), "mapped bytes", intact},
		{"short size", inode("/g", func(n *metadata.Inode) { n.Size = 1 }), "extents up to", intact},
		{"unlisted trimming", inode("/g", func(n *metadata.Inode) { n.Trimming = true }), "not listed as an orphan", intact},
		{"cookie", inode("/d", func(n *metadata.Inode) { n.NextCookie = 3 }), "cookie 3 again", intact},
		{"profile", inode("/g", func(n *metadata.Inode) { n.Profile = 99 }), "unknown profile", intact},
		{"no name record", drop(key(3, metadata.KindName, "f")), "cannot be looked up", intact},
		{"no listing record", drop(key(3, metadata.KindListing, firstCookie)), "not in its listing", intact},
		{"invalid name record", put(key(3, metadata.KindName, "f"), "\x09"), "unknown version 9", intact},
		{"invalid file inode", put(key(4, metadata.KindInode, ""), "\x01junk"), "owner, mode and times", intact},
		{"invalid directory inode", put(key(2, metadata.KindInode, ""), ""), "inode is empty", intact},
		{"no root", drop(key(1, metadata.KindInode, "")), "no attributes", intact},
		{"invalid attribute", put(key(5, metadata.KindXattr, "user.a"), ""), `attribute "user.a"`, intact},
		{"unknown kind", put(key(5, 77, ""), "x"), "unknown kind 77", intact},
		{"invalid extent", put(key(5, metadata.KindExtent, "\x00\x00\x01\x00\x00\x00\x00\x00"), "x"), "reads as zeros", intact},
		{"invalid setting", put(records.Settings.Key(0), "\x01x"), "a setting", intact},
		{"counters", drop([]byte{byte(metadata.TableNamespace), 0}), "inode counters", intact},
		{"false orphan", func(b *bench) { b.update(func(tx *metadata.Tx) { tx.PutOrphan(5) }) }, "is not one", intact},
		{"dangling name", entry(2, metadata.Entry{Name: "x", Ino: 99, Type: syscall.S_IFREG, Cookie: 9}), "does not exist", intact},
		{"second name", entry(3, metadata.Entry{Name: "x", Ino: 2, Type: syscall.S_IFDIR, Cookie: 9}), "second name", intact},
		{"shared cookie", entry(3, metadata.Entry{Name: "h", Ino: 5, Type: syscall.S_IFREG, Cookie: 3}), "not in its listing", "/d /d/sub /d/sub/f /d/sub/h /g"},
		{"unreachable", unlinkD, "no path leads to inode 2", adrift},
		{"ring", func(b *bench) {
			unlinkD(b)
			entry(3, metadata.Entry{Name: "up", Ino: 2, Type: syscall.S_IFDIR, Cookie: 9})(b)
		}, "no path leads", "/g /lost+found /lost+found/#3 /lost+found/#3/f /lost+found/#3/up"},
	} {
		t.Run(c.name, func(t *testing.T) {
			onBench(t, "2+1", 3, func(b *bench) {
				b.mkdir("/d", "")
				b.mkdir("/d/sub", "")
				b.write("/d/sub/f", 20*kib)
				b.write("/g", 9*kib)
				c.spoil(b)
				b.open(Options{ReadOnly: true})
				var said []string
				for _, p := range b.check(false).Problems {
					said = append(said, p.Detail, p.Cost)
				}
				if !strings.Contains(strings.Join(said, "\n"), c.says) {
					b.Errorf("no %q in %q", c.says, said)
				}
				b.open(Options{Salvage: true})
				if r := b.check(true); r.Found == 0 || r.Remaining > 0 {
					b.Errorf("%+v", r)
				}
				b.verifyWithout()
				if got := strings.Join(b.paths(), " "); got != c.paths {
					b.Errorf("the tree is %s", got)
				}
			})
		})
	}
}

func TestGivingUpLostFilesMakesTheArrayWritable(t *testing.T) {
	for _, gone := range [][]int{{0, 1}, {0, 1, 2}} {
		onBench(t, "4+2", 6, func(b *bench) {
			b.mkdir("/safe", "3+3")
			b.mkdir("/cheap", "5+1")
			b.write("/safe/a", mib)
			b.write("/cheap/big", 2*mib)
			for i := range 40 {
				b.write(fmt.Sprint("/cheap/small", i), 3*kib)
			}
			b.open(Options{Salvage: true}, gone...)
			lost := b.unreadable()
			if r := b.check(true); r.Remaining == 0 || r.DamagedFileCount != len(lost) || len(lost) < 2 || len(lost) > 38 {
				b.Fatalf("%d files are lost: %+v", len(lost), r)
			}
			files, err := b.GiveUp(b.Context())
			if b.must(err); !slices.Equal(pathsOf(files), lost) {
				b.Fatalf("gave up %v, and %v were lost", files, lost)
			}
			for _, name := range lost {
				delete(b.files, name)
			}
			b.mount(gone...)
			b.write("/new", mib)
			if s := b.Status(); s.State != Degraded || s.ReadOnly || len(b.paths()) != len(b.files)+2 {
				b.Errorf("%+v", s)
			}
			b.done(b.Rebuild(b.Context(), b.onto(len(gone)), nil))
			b.verifyWithout(gone...)
		})
	}
}

func TestScrubGoesOnPastASegmentThatItCannotMend(t *testing.T) {
	onBench(t, "2+1", 3, func(b *bench) {
		b.write("/deleted", 4*kib)
		b.write("/a", 8*mib)
		b.mount()
		segments := b.segments()
		// Deleted bytes that cannot be decoded call for a rewrite, which an invalid record forbids.
		for _, cell := range []int{0, 2} {
			disk, at := b.cellAt(segments[0], 0, cell)
			disk.RotAt(at)
		}
		b.spoil(segments[len(segments)-1], 0, 1)
		b.remove("/deleted")
		b.update(func(tx *metadata.Tx) {
			tx.Put([]byte{byte(metadata.TableSegments), 0, 0, 0, 0, 0, 0, 9, 9}, []byte("junk"))
		})
		b.mount()
		if r, err := b.Scrub(b.Context(), nil); err == nil || r.RepairedBlocks != 1 {
			b.Errorf("%v: %+v", err, r)
		}
	})
}

func TestScrubResumesAlthoughTheCleanerRan(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 32*mib)
		b.write("/small", kib)
		b.mount()
		time.AfterFunc(3*time.Second, func() { b.cleaner.reclaim(b.Context()) })
		b.interrupted(JobScrub, func() (Report, error) { return b.Scrub(b.Context(), nil) })
	})
}

func TestScrubLeavesNoDiskStale(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.mount(3)
		b.write("/a", 2*mib)
		b.open(Options{})
		b.done(b.Scrub(b.Context(), nil))
		b.expect(Healthy, 2)
	})
}
