package rebuild

import (
	"strings"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
)

func TestWriteProtectedDiskDegradesUntilTheProtectionIsLifted(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/before", mib)
		b.unmount()
		b.shelf.Disk(2).Protect(true)
		b.mount()
		b.write("/during", mib)
		b.settle(5 * time.Minute)
		if s := b.expect(Degraded, 1); !strings.Contains(s.Cause, "write-protected") || b.heard("disk-returned") {
			b.Fatalf("the cause is %q, or the disk was taken back too soon", s.Cause)
		}
		b.shelf.Disk(2).Protect(false)
		b.settle(2 * time.Minute)
		if s := b.expect(Healthy, 2); len(s.Warnings) > 0 {
			b.Fatal(s.Warnings)
		}
		b.verifyWithout(0, 1)
	})
}

func TestProtectedDisksThatTheArrayNeedsAreNamed(t *testing.T) {
	for _, c := range []struct {
		code             string
		disks, protected int
		options          Options
	}{{"4+2", 6, 3, Options{}}, {"4+2", 6, 6, Options{}}, {"1+1", 2, 1, Options{}}, {"4+2", 6, 1, Options{Salvage: true}}} {
		onBench(t, c.code, c.disks, func(b *bench) {
			b.write("/file", mib)
			b.unmount()
			for i := range c.protected {
				b.shelf.Disk(i).Protect(true)
			}
			writes := b.shelf.Writes()
			_, err := Open(b.shelf.Devices(), c.options)
			b.refused(err, array.ErrReadOnly)
			if !strings.Contains(err.Error(), `"/sim/0" is write-protected`) || b.shelf.Writes() != writes {
				b.Fatalf("%+v: %d writes, and %v", c, b.shelf.Writes()-writes, err)
			}
			b.open(Options{ReadOnly: true})
			b.verify()
		})
	}
}

func TestCreateFailsIfADiskIsNotLabelled(t *testing.T) {
	for _, fault := range []func(*simdisk.Disk){(*simdisk.Disk).FailWrites, func(d *simdisk.Disk) { d.LoseWrites(1 << 20) }} {
		for bad := range 6 {
			shelf := simdisk.NewShelf(1, 6, testDisk)
			fault(shelf.Disk(bad))
			err := Create(shelf.Devices(), CreateOptions{})
			if want := shelf.Disk(bad).Path() + `" cannot be labelled`; err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %s", err, want)
			}
		}
	}
}
