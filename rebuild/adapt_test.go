package rebuild

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/fusion"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
)

func (b *bench) expectInSmallestGroup(disks ...array.DiskID) {
	b.Helper()
	for _, seg := range b.segments() {
		for _, disk := range disks {
			if column := stores.SlotsOn(seg, disk)[0]; !slices.Contains(b.stores.Profile(seg.Profile).Code.Groups()[0], column) {
				b.Fatalf("disk %d has column %d of segment %d", disk, column, seg.ID)
			}
		}
	}
}

func TestRiskyDisksAreRegroupedByParityAloneWhereThatIsEnough(t *testing.T) {
	onBench(t, "ufp:2,3,4+2", 14, func(b *bench) {
		const size = 16 * mib
		b.write("/a", size)
		b.mount()
		b.shelf.ResetCounters()
		b.must(b.SetRisk("/sim/9", " HIGH "))
		b.settle(0)
		b.expectInSmallestGroup(9)
		if written := b.shelf.Counters().WrittenBytes; written == 0 || written > size*3/4 {
			b.Errorf("%d bytes written", written)
		}
		b.verify()

		b.must(b.SetRisk("3", "high"))
		b.must(b.SetRisk("4", "high"))
		b.settle(0)
		b.expectInSmallestGroup(3, 4, 9)
		b.mount(9)
		b.shelf.Disk(9).Pull()
		if r := b.done(b.Rebuild(b.Context(), b.onto(1), nil)); r.ReadBytes > size/9*9/4 {
			b.Errorf("the rebuild read %d bytes", r.ReadBytes)
		}
		b.settle(0)
		b.verifyWithout(9, 0, 1, 2)
	})
}

func TestErrorsRaiseADisksRiskUnlessItIsPinned(t *testing.T) {
	onBench(t, "ufp:2,4+2", 10, func(b *bench) {
		b.write("/a", 6*mib)
		b.must(b.SetRisk("1", "Very Low"))
		if b.SetRisk("1", "medium") == nil {
			b.Error("an unknown level was taken")
		}
		b.must(b.Stripes.SealOpen())
		b.shelf.Disk(1).Rot(150)
		b.shelf.Disk(7).Rot(150)
		b.done(b.Scrub(b.Context(), nil))
		b.settle(2 * countErrorsEvery)
		if d := b.Status().Disks; d[7].Risk != "high" || d[7].RiskReason == "" || d[1].Risk != "very-low" || !b.heard("disk-risk") {
			b.Fatalf("%+v", d)
		}
		b.expectInSmallestGroup(7)
		b.must(b.SetRisk("1", "auto"))
		b.settle(0)
		b.expectInSmallestGroup(1, 7)
	})
}

// heat reads the files with each disk offline in turn.
func (b *bench) heat(names ...string) {
	for _, d := range slices.Concat(b.stores.Disks(), b.stores.Disks()) {
		b.must(b.SetOffline(d.Path))
		for _, name := range names {
			b.read(name)
		}
		b.must(b.SetOnline(d.Path))
		b.settle(0)
	}
}

func (b *bench) msrBytes() int64 {
	if stored := b.Status().Stored[0]; stored.Code == "clay:3+3" {
		return stored.Bytes
	}
	return 0
}

func TestFusionTurnsHotDataToMSRAndBack(t *testing.T) {
	onBench(t, "fusion:6+3", 9, func(b *bench) {
		const size = 8 * mib
		b.write("/hot", size)
		b.must(b.Stripes.SealOpen())
		b.write("/cold", size)
		b.heat("/hot")
		if got := b.msrBytes(); got != size || b.Status().Fusion.ExtraBytes == 0 {
			b.Fatalf("%d bytes are MSR: %+v", got, b.Status().Fusion)
		}
		b.expect(Healthy, 3)
		if r := b.convert("/"); r.WrittenBytes > size/2 || b.msrBytes() != size {
			b.Errorf("convert took MSR for another profile: %+v", r)
		}

		b.mount(0)
		b.shelf.Disk(0).Pull()
		if r := b.done(b.Rebuild(b.Context(), b.onto(1), nil)); r.ReadBytes > size*8/5 {
			b.Errorf("the rebuild read %d bytes", r.ReadBytes)
		}
		for _, seg := range b.segments() {
			if len(stores.DisksOf(seg)) != 9 {
				b.Fatalf("segment %d lies on %v", seg.ID, stores.DisksOf(seg))
			}
		}
		b.verifyWithout(0, 1, 4, 7)

		// The policy alone sleeps through the month: the keeper would tick too often.
		b.open(Options{}, 0)
		time.Sleep(fusion.Lifetime)
		b.switcher.startIfDue()
		if b.settle(0); b.msrBytes() != 0 {
			b.Errorf("%d bytes are still MSR", b.msrBytes())
		}
		b.verifyWithout(0, 2, 3, 5)
	})
}

// slowAt is a device that takes seconds to read at one offset.
type slowAt struct {
	array.Device
	offset int64
}

func (d slowAt) ReadAt(bufs [][]byte, off int64) error {
	if off == d.offset {
		time.Sleep(3 * time.Second)
	}
	return d.Device.ReadAt(bufs, off)
}

func TestFusionSwitchOutlastsABriefAbsence(t *testing.T) {
	onBench(t, "fusion:6+3", 9, func(b *bench) {
		b.write("/hot", mib)
		b.must(b.Stripes.SealOpen())
		seg := b.segmentOf("/hot")
		// Slow reads of the data hold the switch up while a parity disk leaves and returns.
		b.unmount()
		devices := b.shelf.Devices()
		for _, slot := range seg.Slots[:6] {
			disk := slot.Chunk.Disk
			devices[disk] = slowAt{devices[disk], 1<<20 + int64(slot.Chunk.Index)*testChunk}
		}
		v, err := Open(devices, Options{Background: true})
		b.must(err)
		b.Volume = v
		b.switcher.recovered(seg.ID, 100*mib)
		b.switcher.startIfDue()
		time.Sleep(time.Second)
		away := fmt.Sprint(seg.Slots[8].Chunk.Disk)
		b.must(b.SetOffline(away))
		b.must(b.SetOnline(away))
		if b.settle(time.Minute); b.msrBytes() != mib {
			b.Errorf("%d bytes are MSR", b.msrBytes())
		}
	})
}

func TestFusionKeepsToItsBudget(t *testing.T) {
	onBench(t, "fusion:6+3", 9, func(b *bench) {
		b.write("/hot", 8*mib)
		b.must(b.SetSettings(Settings{FusionBudget: 7 * testChunk}))
		b.heat("/hot")
		if f := b.Status().Fusion; f.MSRSegments != 2 || f.ExtraBytes != 6*testChunk {
			b.Fatalf("%+v", f)
		}
		b.write("/hotter", 2*mib)
		b.must(b.Stripes.SealOpen())
		for range 4 {
			b.heat("/hotter")
		}
		if f := b.Status().Fusion; f.MSRSegments != 2 || !b.stores.Profile(b.segmentOf("/hotter").Profile).MSR {
			b.Fatalf("hotter data found no room: %+v", f)
		}
		b.must(b.SetSettings(Settings{FusionBudget: 0}))
		if b.settle(0); b.msrBytes() != 0 {
			b.Errorf("%+v", b.Status().Fusion)
		}
	})
}

func TestFusionGivesWayBeforeTheArrayIsFull(t *testing.T) {
	var fitted [2]int
	for i, hot := range []bool{false, true} {
		onBench(t, "fusion:6+3", 9, func(b *bench) {
			b.write("/hot", 12*mib)
			b.must(b.Stripes.SealOpen())
			if hot {
				if b.heat("/hot"); b.msrBytes() == 0 {
					b.Fatal("nothing is MSR")
				}
			}
			fitted[i] = b.fill(fmt.Sprint("/f", i, "-"), mib)
			if b.msrBytes() != 0 || !b.read("/hot") {
				b.Errorf("%+v", b.Status().Fusion)
			}
		})
	}
	if fitted[1] < fitted[0]-3 {
		t.Errorf("%d MiB fit beside RS, and %d beside what was MSR", fitted[0], fitted[1])
	}
}
