package rebuild

import (
	"errors"
	"syscall"
	"testing"
)

func TestTrimReportsEachDiskAndSparesTheFiles(t *testing.T) {
	onBench(t, "2+2", 6, func(b *bench) {
		b.write("/gone", 4*mib)
		b.write("/kept", 3*mib)
		b.remove("/gone")
		b.shelf.Disk(1).RefuseDiscards(syscall.EOPNOTSUPP)
		b.shelf.Disk(2).RefuseDiscards(syscall.EIO)
		b.must(b.SetOffline("3"))
		disks, err := Trim(b.Context(), b.Volume)
		b.must(err)
		if disks[0].Bytes < testDisk/2 || disks[1].Skipped != "it cannot discard" || disks[2].Error == "" || disks[3].Skipped != "it is offline" || disks[5].Bytes == 0 {
			b.Errorf("the trim gave %+v", disks)
		}
		if serving := b.Array.Serving(); serving != 5 {
			b.Errorf("%d disks are in service", serving)
		}
		b.crash()
		b.verifyWithout(3, 4)
		_, err = Trim(b.Context(), b.Volume)
		b.refused(err, ErrReadOnly)
	})
}

func TestStoppedArrayIsNotTrimmed(t *testing.T) {
	onBench(t, "2+1", 3, func(b *bench) {
		cause := errors.New("a commit failed")
		b.Meta.Stop(cause)
		_, err := Trim(b.Context(), b.Volume)
		b.refused(err, cause)
	})
}
