package rebuild

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe"
)

// fill writes files until the array is full, and returns how many fitted.
func (b *bench) fill(prefix string, size int) (n int) {
	for ; ; n++ {
		err := b.tryWrite(fmt.Sprint(prefix, n), size)
		if errors.Is(err, stripe.ErrNoSpace) {
			return n
		}
		b.must(err)
	}
}

func (b *bench) addDisks(n int) {
	for _, dev := range b.onto(n).Onto {
		_, err := b.AddDisk(dev, false)
		b.must(err)
	}
}

func (b *bench) convert(name string) Report {
	b.Helper()
	return b.done(b.Convert(b.Context(), b.inodes[name], nil))
}

func (b *bench) expectStored(want ...Stored) {
	b.Helper()
	if got := b.Status().Stored; !slices.Equal(got, want) {
		b.Fatalf("stored %v, want %v", got, want)
	}
}

func TestFullArrayRegainsScatteredDeletes(t *testing.T) {
	for _, every := range []int{2, 10} {
		onBench(t, "2+1", 3, func(b *bench) {
			first, deleted := b.fill("/a", 23*kib), 0
			b.mount()
			for i := 0; i < first; i += every {
				b.remove(fmt.Sprint("/a", i))
				deleted++
			}
			b.mount()
			if second := b.fill("/b", 23*kib); second < deleted*95/100 {
				b.Errorf("%d files fit where %d of %d were deleted", second, deleted, first)
			}
			b.settle(10 * time.Second)
			if !b.heard("low-space") {
				b.Error("no word of low space")
			}
			b.verifyWithout(0)
		})
	}
}

func TestMostlyDeadSegmentsAreCleanedInTheBackground(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		for i := range 200 {
			b.write(fmt.Sprint("/f", i), 100*kib)
		}
		for i := range 200 {
			if i%10 != 0 {
				b.remove(fmt.Sprint("/f", i))
			}
		}
		before := len(b.segments())
		b.settle(2 * cleanEvery)
		if after := len(b.segments()); before < 20 || after > 4 {
			b.Errorf("%d segments, and then %d", before, after)
		}
		b.verifyWithout(0, 1)
	})
}

func TestGrowRecodeAndShrink(t *testing.T) {
	onBench(t, "2+1", 3, func(b *bench) {
		b.write("/old", 10*mib)
		b.addDisks(5)
		b.must(b.Stripes.SetDefaultProfile(b.profile("4+3")))
		b.write("/new", 2*mib)
		b.expectStored(Stored{"rs:2+1", 10 * mib}, Stored{"rs:4+3", 2 * mib})
		b.verifyWithout(1)

		b.mount()
		writes := b.shelf.Writes()
		plan, err := b.PlanConvert(b.Context(), metadata.RootIno)
		if b.must(err); !plan.Fits || plan.ReadBytes != 10*mib || plan.WrittenBytes != 35*mib/2 || plan.RawChange != 5*mib/2 || b.shelf.Writes() != writes {
			b.Errorf("%+v", plan)
		}
		b.convert("/")
		b.expectStored(Stored{"rs:4+3", 12 * mib})
		b.done(b.RemoveDisk(b.Context(), "/sim/0", nil))
		if s := b.expect(Healthy, 3); len(s.Disks) != 7 {
			b.Errorf("%+v", s.Disks)
		}
		b.verifyWithout(0, 1, 2, 3)
	})
}

func TestConvertTouchesOnlyItsSubtreeAndKeepsBytesShared(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.mkdir("/d", "")
		for _, name := range []string{"/d/a", "/other", "/d/clone"} {
			b.write(name, mib)
		}
		b.update(func(tx *metadata.Tx) { b.Stripes.Share(tx, b.inodes["/d/a"], 0, b.inodes["/d/clone"], 0, mib, 1000) })
		b.files["/d/clone"] = b.files["/d/a"]
		safer := uint32(b.profile("3+3"))
		for name := range b.inodes {
			b.changeInode(name, func(n *metadata.Inode) { n.Profile = safer })
		}
		b.convert("/d")
		b.expectStored(Stored{"rs:3+3", mib}, Stored{"rs:4+2", mib})
		b.convert("/other")
		b.expectStored(Stored{"rs:3+3", 2 * mib})
		b.verifyWithout(0, 1, 2)
	})
}

func TestConvertEvensOutAFullArrayThatGrew(t *testing.T) {
	onBench(t, "2+1", 3, func(b *bench) {
		b.fill("/a", 200*kib)
		b.addDisks(1)
		b.convert("/")
		s := b.expect(Healthy, 1)
		for _, d := range s.Disks {
			if gap := d.Used - s.Disks[3].Used; max(gap, -gap) > 4*testChunk {
				b.Errorf("disk %d holds %d, and the new one %d", d.ID, d.Used, s.Disks[3].Used)
			}
		}
		if s.Space.Available < testDisk/2 {
			b.Errorf("%+v", s.Space)
		}
		b.verifyWithout(0)
	})
}

func TestConvertOnAFullArray(t *testing.T) {
	onBench(t, "2+1", 3, func(b *bench) {
		stored := int64(b.fill("/a", 200*kib)) * 200 * kib
		b.must(b.Stripes.SetDefaultProfile(b.profile("mirror:2")))
		_, err := b.Convert(b.Context(), metadata.RootIno, nil)
		b.refused(err, ErrNoRoom)
		b.expectStored(Stored{"rs:2+1", stored})

		b.addDisks(1)
		b.must(b.Stripes.SetDefaultProfile(b.profile("3+1")))
		b.convert("/")
		b.expectStored(Stored{"rs:3+1", stored})
		b.verifyWithout(1)
	})
}

// cutEverywhere cuts the power at many points of a job. Each time, the files
// must be whole without the given disks, and the job must then finish.
func (b *bench) cutEverywhere(job func(*bench) error, finished func(*bench), without ...int) {
	b.unmount()
	cuts := 0
	for after := 1; ; after += 1 + after/6 {
		c := *b
		c.shelf = b.shelf.Clone(uint64(after))
		func() {
			defer c.abandon()
			c.open(Options{})
			c.shelf.CutPowerAfter(after)
			if err := job(&c); c.shelf.Powered() {
				c.must(err)
				return
			}
			cuts++
			c.crash()
			c.verifyWithout(without...)
			c.mount()
			c.settle(0)
			if err := job(&c); !errors.Is(err, array.ErrNotMember) {
				c.must(err)
			}
			finished(&c)
			c.verify()
			c.shelf.CutPower()
		}()
		if c.shelf.Powered() {
			break
		}
	}
	if cuts < 10 {
		b.Errorf("only %d cuts", cuts)
	}
}

func TestConversionKilledAtAnyStepKeepsOneWholeVersion(t *testing.T) {
	onBench(t, "2+1", 5, func(b *bench) {
		b.write("/a", 2*mib)
		b.must(b.Stripes.SetDefaultProfile(b.profile("3+2")))
		b.cutEverywhere(func(b *bench) error {
			_, err := b.Convert(b.Context(), metadata.RootIno, nil)
			return err
		}, func(b *bench) { b.expectStored(Stored{"rs:3+2", 2 * mib}) }, 1)
	})
}

func TestRemovalKilledAtAnyStepFinishes(t *testing.T) {
	onBench(t, "2+1", 4, func(b *bench) {
		b.write("/a", 2*mib)
		b.cutEverywhere(func(b *bench) error {
			_, err := b.RemoveDisk(b.Context(), "0", nil)
			return err
		}, func(b *bench) {
			if s := b.expect(Healthy, 1); len(s.Disks) != 3 {
				b.Errorf("%+v", s.Disks)
			}
		}, 2)
	})
}

func TestRemovalThatCannotFitIsRefusedUpFront(t *testing.T) {
	onBench(t, "2+1", 4, func(b *bench) {
		b.write("/a", 48*mib)
		b.mount()
		writes := b.shelf.Writes()
		_, err := b.RemoveDisk(b.Context(), "1", nil)
		if b.refused(err, ErrNoRoom); b.shelf.Writes() != writes {
			b.Error("the refusal wrote")
		}
		b.remove("/a")
		b.write("/b", 36*mib)
		b.done(b.RemoveDisk(b.Context(), "1", nil))
		_, err = b.RemoveDisk(b.Context(), "2", nil)
		b.refused(err, ErrNoRoom)
		b.verifyWithout(0, 1)
	})
}

func TestRemovalCanBeCancelled(t *testing.T) {
	onBench(t, "2+1", 4, func(b *bench) {
		b.write("/a", 10*mib)
		b.must(b.SetSettings(Settings{RateLimit: 500 * kib}))
		ended := make(chan error)
		go func() {
			_, err := b.RemoveDisk(b.Context(), "1", nil)
			ended <- err
		}()
		time.Sleep(5 * time.Second)
		if !b.Status().Disks[1].Leaving {
			b.Error("the disk is not leaving")
		}
		b.must(b.CancelJob("remove"))
		b.refused(<-ended, ErrCancelled)
		b.mount()
		if s := b.expect(Healthy, 1); len(s.Disks) != 4 || s.Disks[1].Leaving || len(s.Jobs) > 0 {
			b.Errorf("%+v", s)
		}
		b.verifyWithout(0)
	})
}

func TestMixedSizesAreFilled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shelf := simdisk.NewShelf(1, 2, 32*mib)
		for _, size := range []int64{16, 16, 16, 12, 12} {
			shelf.Add(size * mib)
		}
		b := newBench(t, "2+2", shelf)
		defer b.abandon()
		promised := b.Status().Space.Available
		if stored := int64(b.fill("/f", 100*kib)) * 100 * kib; stored < promised*95/100 || stored < 136*mib/2*3/4 {
			t.Errorf("stored %d of %d promised", stored, promised)
		}
	})
}

func TestCancelledRemovalIsNotReportedFinishedAfterACrash(t *testing.T) {
	onBench(t, "2+1", 4, func(b *bench) {
		b.write("/a", 10*mib)
		b.must(b.SetSettings(Settings{RateLimit: 100 * kib}))
		go func(v *Volume) { _, _ = v.RemoveDisk(b.Context(), "1", nil) }(b.Volume)
		time.Sleep(5 * time.Second)
		b.must(b.CancelJob("remove"))
		b.crash()
		b.mount()
		if b.settle(0); b.heard("remove-finished") || len(b.Status().Disks) != 4 {
			b.Errorf("%+v", b.Events())
		}
	})
}

func TestFullArrayTakesAReplacement(t *testing.T) {
	for name, replace := range map[string]func(*bench){
		"rebuild onto": func(b *bench) {
			b.shelf.Disk(0).Pull()
			b.mount(0)
			b.done(b.Rebuild(b.Context(), b.onto(1), nil))
		},
		"add, rebuild": func(b *bench) {
			b.shelf.Disk(0).Pull()
			b.mount(0)
			b.addDisks(1)
			b.done(b.Rebuild(b.Context(), RebuildOptions{}, nil))
		},
		"add, remove": func(b *bench) {
			b.addDisks(1)
			b.done(b.RemoveDisk(b.Context(), "0", nil))
		},
	} {
		t.Run(name, func(t *testing.T) {
			onBench(t, "2+1", 3, func(b *bench) {
				b.fill("/a", 200*kib)
				replace(b)
				b.expect(Healthy, 1)
				b.verifyWithout(0, 1)
			})
		})
	}
}
