package rebuild

import "testing"

func TestOfflineDiskIsRecalledWhenFilesNeedIt(t *testing.T) {
	for code, dead := range map[string][]int{"4+2": {1, 2}, "2+1": {1}} {
		onBench(t, code, 3*len(dead), func(b *bench) {
			b.write("/a", 3*mib)
			b.must(b.SetOffline("0"))
			b.unmount()
			for _, i := range dead {
				b.shelf.Disk(i).Pull()
			}
			writes := b.shelf.Writes()
			if b.verifyWithout(dead...); b.shelf.Writes() != writes {
				b.Error("a read-only opening wrote")
			}
			b.mount(dead...)
			b.write("/b", mib)
			b.done(b.Rebuild(b.Context(), b.onto(len(dead)), nil))
			if b.expect(Healthy, len(dead)); !b.heard("disk-returned") {
				b.Errorf("%+v", b.Events())
			}
			b.verifyWithout(append(dead, 0)...)
		})
	}
}

func TestOfflineDiskStaysOutUnlessItIsNeeded(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", mib)
		b.must(b.SetOffline("0"))
		b.mount(1)
		if s := b.expect(Degraded, 0); s.Disks[0].State != "offline" || b.shelf.Disk(0).OpenDevices() > 0 {
			b.Errorf("%+v", s.Disks[0])
		}
	})
}

func TestSalvageReadsOfflineDisks(t *testing.T) {
	onBench(t, "2+1", 3, func(b *bench) {
		b.write("/a", mib)
		b.mount()
		spared, _ := b.cellAt(b.segments()[0], 0, 0)
		bad, at := b.cellAt(b.segments()[0], 0, 1)
		b.must(b.SetOffline(spared.Path()))
		bad.BadSectorAt(at)
		b.open(Options{ReadOnly: true, Salvage: true})
		b.verify()
		b.open(Options{Salvage: true})
		files, err := b.GiveUp(b.Context())
		if b.must(err); len(files) > 0 {
			b.Errorf("gave up %v", files)
		}
	})
}
