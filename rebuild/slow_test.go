package rebuild

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/sweep"
	"github.com/ecfs/ecfs/rebuild/internal/verify"
	"github.com/ecfs/ecfs/stripe"
)

// A sector is a place on a simulated disk.
type sector struct {
	disk *simdisk.Disk
	at   int64
}

func (s sector) readable() bool {
	s.disk.SetRecovery(0)
	dev := s.disk.Device()
	defer dev.Close()
	return dev.ReadAt([][]byte{make([]byte, array.BlockSize)}, s.at) == nil
}

func (b *bench) cell(segment, stripe, cell int) sector {
	disk, at := b.cellAt(b.segments()[segment], stripe, cell)
	return sector{disk, at}
}

func (b *bench) chunkStart(c array.Chunk) sector {
	return sector{b.shelf.Disk(int(c.Disk)), simdisk.ChunkOffset(b.Array, c)}
}

// journalBlock returns a block of the metadata that a scrub must read.
func (b *bench) journalBlock() sector {
	var used []array.Chunk
	for _, seg := range b.segments() {
		for _, slot := range seg.Slots {
			used = append(used, slot.Chunk)
		}
	}
	for _, d := range b.stores.Disks() {
		for index := range uint32(d.Chunks) {
			c := array.Chunk{Disk: d.ID, Index: index}
			if s := b.chunkStart(c); b.Meta.Holds(d.ID) && !slices.Contains(used, c) {
				s.disk.RotAt(s.at)
				r, err := b.Meta.Scrub(b.Context(), true)
				if b.must(err); r.Repaired > 0 {
					return s
				}
			}
		}
	}
	b.Fatal("no metadata was found")
	return sector{}
}

var slowPlaces = map[string]func(*bench) []sector{
	"data":    func(b *bench) []sector { return []sector{b.cell(1, 5, 0)} },
	"parity":  func(b *bench) []sector { return []sector{b.cell(1, 5, 5)} },
	"journal": func(b *bench) []sector { return []sector{b.journalBlock()} },
	"label":   func(b *bench) []sector { return []sector{{b.shelf.Disk(2), 512 * kib}} },
	"table": func(b *bench) []sector {
		s := b.chunkStart(b.segments()[1].Slots[3].Chunk)
		return []sector{{s.disk, s.at + testChunk - array.BlockSize}}
	},
	"many on one disk": func(b *bench) (all []sector) {
		for _, seg := range b.segments()[:5] {
			s := b.chunkStart(seg.Slots[stores.SlotsOn(seg, 4)[0]].Chunk)
			all = append(all, sector{s.disk, s.at + 8*kib}, sector{s.disk, s.at + 200*kib})
		}
		return all
	},
	// Their pending ranges overlap on more disks than the code tolerates.
	"four disks of one segment": func(b *bench) (all []sector) {
		for i, slot := range b.segments()[2].Slots[:4] {
			s := b.chunkStart(slot.Chunk)
			all = append(all, sector{s.disk, s.at + int64(i)*20*kib})
		}
		return all
	},
}

func eachRecovery(t *testing.T, test func(b *bench, recovery time.Duration)) {
	for _, seconds := range []time.Duration{1, 7, 15, 45, 120} {
		for _, kind := range []string{"ssd", "hdd"} {
			t.Run(fmt.Sprintf("%ds %s", seconds, kind), func(t *testing.T) {
				onBench(t, "4+2", 6, func(b *bench) {
					b.write("/a", 6*mib)
					for _, disk := range b.shelf.Disks() {
						if kind == "hdd" {
							disk.Spin(100e6, 8*time.Millisecond)
						}
					}
					b.mount()
					test(b, seconds*time.Second)
				})
			})
		}
	}
}

func spoilSlowly(sectors []sector, recovery time.Duration) {
	for _, s := range sectors {
		s.disk.BadSectorAt(s.at)
		s.disk.SetRecovery(recovery)
	}
}

func (b *bench) expectRewritten(sectors []sector) {
	b.Helper()
	for _, s := range sectors {
		if !s.readable() {
			b.Fatalf("the sector at %d of %s is still bad; events: %v", s.at, s.disk.Path(), b.Events())
		}
		if d := b.Status().Disks[slices.Index(b.shelf.Disks(), s.disk)]; d.ReadErrors == 0 {
			b.Fatalf("no error is counted: %+v", d)
		}
	}
}

func TestScrubRewritesSectorsThatAreSlowToFail(t *testing.T) {
	for place, choose := range slowPlaces {
		for mode, options := range map[string]Options{"mounted": {Background: true}, "offline": {}} {
			t.Run(place+" "+mode, func(t *testing.T) {
				eachRecovery(t, func(b *bench, recovery time.Duration) {
					b.open(options)
					sectors := choose(b)
					spoilSlowly(sectors, recovery)
					began := time.Now()
					b.done(b.Scrub(b.Context(), nil))
					// The drive's time is paid once for a sector, unless ranges overlap.
					if took := time.Since(began); len(sectors) == 1 && took > recovery+recovery/2+3*time.Second {
						b.Errorf("the scrub took %v", took)
					}
					b.expectRewritten(sectors)
					b.settle(0)
					b.expect(Healthy, 2)
					b.verifyWithout(0, 1)
				})
			})
		}
	}
}

func TestCheckFindsSectorsThatAreSlowToFail(t *testing.T) {
	for place, choose := range slowPlaces {
		t.Run(place, func(t *testing.T) {
			eachRecovery(t, func(b *bench, recovery time.Duration) {
				sectors := choose(b)
				b.open(Options{ReadOnly: true, Salvage: true})
				spoilSlowly(sectors, recovery)
				writes := b.shelf.Writes()
				r := b.check(false)
				if r.Remaining == 0 || r.DamagedFileCount > 0 || b.shelf.Writes() != writes {
					b.Fatalf("%+v, after %d writes", r, b.shelf.Writes()-writes)
				}
				for _, s := range sectors {
					if !slices.ContainsFunc(r.Problems, func(p Problem) bool { return p.Kind != "unchecked" && strings.Contains(p.Detail, s.disk.Path()) }) {
						b.Errorf("%s is not named in %+v", s.disk.Path(), r.Problems)
					}
				}
			})
		})
	}
}

func TestCheckWithRepairRewritesASlowSector(t *testing.T) {
	eachRecovery(t, func(b *bench, recovery time.Duration) {
		b.open(Options{Salvage: true})
		sectors := slowPlaces["many on one disk"](b)
		spoilSlowly(sectors, recovery)
		if r := b.check(true); r.Found == 0 || r.Remaining > 0 {
			b.Fatalf("%+v", r)
		}
		b.expectRewritten(sectors)
	})
}

func TestReadAroundASlowSectorHasItRewritten(t *testing.T) {
	eachRecovery(t, func(b *bench, recovery time.Duration) {
		sectors := slowPlaces["data"](b)
		spoilSlowly(sectors, recovery)
		began := time.Now()
		if b.verify(); time.Since(began) > 3*time.Second {
			b.Errorf("the read waited for %v", time.Since(began))
		}
		b.settle(recovery + slowestRescan)
		b.expectRewritten(sectors)
		failures := slices.DeleteFunc(b.Events(), func(e Event) bool { return e.Name != "disk-failed" })
		if b.expect(Healthy, 2); len(failures) > 1 || !b.heard("damage-repaired") {
			b.Errorf("events: %v", b.Events())
		}
	})
}

func TestUnmountRewritesWhatAReadLeftPending(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 6*mib)
		b.mount()
		sectors := slowPlaces["data"](b)
		spoilSlowly(sectors, 1200*time.Millisecond)
		b.verify()
		for len(b.Array.Pending()) == 0 || b.Array.Backlog(b.Array.Pending()[0].Disk) > 0 {
			time.Sleep(10 * time.Millisecond)
		}
		if b.unmount(); !sectors[0].readable() {
			b.Error("the sector is still bad")
		}
	})
}

func TestLateWrongBytesAreRewritten(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 6*mib)
		b.mount()
		s := b.cell(0, 0, 0)
		right := s.disk.Peek(s.at, array.BlockSize)
		s.disk.RotAt(s.at)
		s.disk.Slow(3 * time.Second)
		b.verify()
		s.disk.Slow(0)
		b.settle(time.Minute)
		if d := b.Status().Disks[slices.Index(b.shelf.Disks(), s.disk)]; !slices.Equal(s.disk.Peek(s.at, array.BlockSize), right) || d.ChecksumErrors == 0 {
			b.Errorf("the block was not counted and rewritten: %+v", d)
		}
	})
}

func TestPendingRangesAreReadWhenNothingElseServes(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 3*mib)
		b.open(Options{ReadOnly: true}, 0, 1)
		for _, d := range b.stores.Disks() {
			for index := range uint32(d.Chunks) {
				b.Array.MarkPending(array.Chunk{Disk: d.ID, Index: index}, 0, testChunk)
			}
		}
		b.verify()
		if r := b.check(false); r.DamagedFileCount > 0 || b.Meta.Spare() < 0 {
			b.Errorf("%+v", r)
		}
	})
}

// during makes the disks slow, and calls strike when a scrub is among the data.
func (b *bench) during(strike func()) func(Progress) {
	for _, disk := range b.shelf.Disks() {
		disk.Slow(100 * time.Millisecond)
	}
	return func(p Progress) {
		if strike != nil && p.DoneBytes > 0 {
			strike()
			strike = nil
		}
	}
}

func TestScrubAndCheckSayWhatADepartedDiskLeftUnchecked(t *testing.T) {
	for name, leave := range map[string]func(*simdisk.Disk){"pulled": (*simdisk.Disk).Pull, "hung": (*simdisk.Disk).Hang} {
		t.Run(name, func(t *testing.T) {
			onBench(t, "4+2", 6, func(b *bench) {
				b.write("/a", 24*mib)
				b.mount()
				disk := b.shelf.Disk(3)
				_, err := b.Scrub(b.Context(), b.during(func() { leave(disk) }))
				if !errors.Is(err, verify.ErrUnchecked) || !strings.Contains(err.Error(), disk.Path()) || !b.Status().LastScrub.IsZero() {
					b.Errorf("the scrub ended with %v, at %v", err, b.Status().LastScrub)
				}
				disk.Plug()
				b.settle(time.Hour)
				b.open(Options{ReadOnly: true})
				r, err := b.Check(b.Context(), false, b.during(func() { leave(disk) }))
				if b.must(err); r.Remaining != 1 || r.Problems[0].Kind != "unchecked" {
					b.Errorf("%+v", r)
				}
			})
		})
	}
}

func TestCheckIsCleanAfterADiskMerelyPaused(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 24*mib)
		b.open(Options{ReadOnly: true})
		r, err := b.Check(b.Context(), false, b.during(func() {
			b.shelf.Disk(3).Hang()
			time.AfterFunc(time.Minute, b.shelf.Disk(3).Plug)
		}))
		if b.must(err); r.Found > 0 || !b.heard("disk-failed") {
			b.Errorf("%+v", r)
		}
	})
}

func TestScrubGoesBackForADiskThatReturnsMidway(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 24*mib)
		b.open(Options{})
		first := slices.MinFunc(b.segments(), func(x, y stripe.Segment) int { return sweep.Compare(sweep.Position(x), sweep.Position(y)) })
		s := b.chunkStart(first.Slots[stores.SlotsOn(first, 3)[0]].Chunk)
		b.open(Options{}, 3)
		s.disk.BadSectorAt(s.at)
		b.done(b.Scrub(b.Context(), b.during(func() {
			s.disk.Slow(0)
			b.must(b.Array.SetOnline(3))
		})))
		b.expectRewritten([]sector{s})
	})
}

func TestScrubRewritesSlowSectorsUnderEachKindOfCode(t *testing.T) {
	for code, disks := range map[string]int{"2+1": 3, "mirror:2": 2, "rdp:5": 6, "clay:4+2": 6} {
		t.Run(code, func(t *testing.T) {
			onBench(t, code, disks, func(b *bench) {
				b.write("/a", 4*mib)
				b.open(Options{})
				sectors := []sector{b.cell(0, 1, 0), b.cell(1, 0, 1), b.cell(3, 2, 1)}
				spoilSlowly(sectors, 45*time.Second)
				b.done(b.Scrub(b.Context(), nil))
				b.expectRewritten(sectors)
				if s := b.Status(); s.State != Healthy {
					b.Errorf("%s: %s", s.State, s.Cause)
				}
				b.verifyWithout(0)
			})
		})
	}
}

func TestScrubDoesNotPassSlowSectorsThatNothingCanMend(t *testing.T) {
	eachRecovery(t, func(b *bench, recovery time.Duration) {
		spoilSlowly([]sector{b.cell(1, 5, 0), b.cell(1, 5, 1), b.cell(1, 5, 2)}, recovery)
		if _, err := b.Scrub(b.Context(), nil); !errors.Is(err, ErrDataLost) && !errors.Is(err, verify.ErrUnchecked) {
			b.Errorf("the scrub ended with %v", err)
		}
		if b.must(b.stores.Writable()); len(b.stores.Disks()) != 6 {
			b.Errorf("the members are %v", b.stores.Disks().IDs())
		}
	})
}

func TestRebuildKeepsADiskThatRetriesASector(t *testing.T) {
	eachRecovery(t, func(b *bench, recovery time.Duration) {
		var sectors []sector
		for _, seg := range b.segments()[:3] {
			for _, disk := range []array.DiskID{1, 2} {
				s := b.chunkStart(seg.Slots[stores.SlotsOn(seg, disk)[0]].Chunk)
				sectors = append(sectors, sector{s.disk, s.at + int64(disk)*16*kib})
			}
		}
		b.open(Options{}, 0)
		spoilSlowly(sectors, recovery)
		b.done(b.Rebuild(b.Context(), b.onto(1), nil))
		b.expect(Healthy, 2)
		b.verify()
	})
}

// A weakDevice takes long to read one sector.
type weakDevice struct {
	array.Device
	at int64
}

func (d weakDevice) ReadAt(bufs [][]byte, off int64) error {
	if off <= d.at && d.at < off+int64(len(slices.Concat(bufs...))) {
		time.Sleep(45 * time.Second)
	}
	return d.Device.ReadAt(bufs, off)
}

func TestScrubRewritesASectorThatIsReadInTheEnd(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 6*mib)
		b.mount()
		s := b.cell(1, 5, 0)
		right := s.disk.Peek(s.at, array.BlockSize)
		b.unmount()
		devs, index := b.shelf.Devices(), slices.Index(b.shelf.Disks(), s.disk)
		devs[index] = weakDevice{devs[index], s.at}
		var err error
		b.Volume, err = Open(devs, Options{})
		b.must(err)
		r := b.done(b.Scrub(b.Context(), nil))
		if r.BadBlocks[s.disk.Path()] == 0 || r.RepairedBlocks == 0 || len(b.Array.Pending()) > 0 || !slices.Equal(s.disk.Peek(s.at, array.BlockSize), right) {
			b.Errorf("%+v, and %v are pending", r, b.Array.Pending())
		}
	})
}

func TestScrubDoesNotStallOnABadSectorInUnusedSpace(t *testing.T) {
	eachRecovery(t, func(b *bench, recovery time.Duration) {
		b.write("/small", 100*kib)
		b.mount()
		segments := b.segments()
		s := b.chunkStart(segments[len(segments)-1].Slots[0].Chunk)
		spoilSlowly([]sector{{s.disk, s.at + 80*kib}}, recovery)
		began := time.Now()
		if r := b.done(b.Scrub(b.Context(), nil)); len(r.BadBlocks) > 0 || time.Since(began) >= time.Second {
			b.Errorf("%+v", r)
		}
	})
}

func TestSlowSectorInALabelAtTheOpening(t *testing.T) {
	eachRecovery(t, func(b *bench, recovery time.Duration) {
		b.unmount()
		sectors := slowPlaces["label"](b)
		spoilSlowly(sectors, recovery)
		b.open(Options{ReadOnly: true})
		if r := b.check(false); r.Remaining != 1 || !strings.Contains(r.Problems[0].Detail, sectors[0].disk.Path()) {
			b.Errorf("%+v", r)
		}
		b.unmount()
		time.Sleep(recovery)
		b.mount()
		b.settle(10 * time.Minute)
		if b.expect(Healthy, 2); !sectors[0].readable() {
			b.Error("the sector is still bad")
		}
	})
}

func TestDiskReturnsAlthoughEveryLabelWasSlowToFail(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 3*mib)
		b.mount()
		disk := b.shelf.Disk(2)
		disk.Pull()
		b.verify()
		// So they would be marked if a bad link had made each read time out.
		for _, at := range []int64{512 * kib, mib - 128*kib, testDisk - mib, testDisk - 640*kib} {
			b.Array.MarkPending(array.Chunk{Disk: 2}, at-mib, array.BlockSize)
		}
		b.settle(time.Minute)
		b.expect(Degraded, 1)
		disk.Plug()
		b.settle(5 * time.Minute)
		b.expect(Healthy, 2)
	})
}
