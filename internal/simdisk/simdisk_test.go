package simdisk

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ecfs/ecfs/array"
)

func filled(b byte) []byte { return bytes.Repeat([]byte{b}, blockSize) }

func put(t *testing.T, dev array.Device, b byte, off int64) {
	t.Helper()
	if err := dev.WriteAt([][]byte{filled(b)}, off); err != nil {
		t.Fatal(err)
	}
}

func TestPowerCutKeepsLosesOrTearsOnlyWhatIsUnflushed(t *testing.T) {
	outcomes := make(map[string]bool)
	for seed := range uint64(40) {
		shelf := NewShelf(seed, 1, 1<<20)
		d, dev := shelf.Disk(0), shelf.Devices()[0]
		shelf.CutPowerAfter(3)
		put(t, dev, 1, 0)
		put(t, dev, 1, blockSize)
		if dev.Flush() != nil || dev.WriteAt([][]byte{filled(2)}, 0) == nil || shelf.Powered() {
			t.Fatal("the power did not fail at the third write")
		}
		shelf.RestorePower()
		if dev.Flush() == nil || d.Device().Flush() != nil {
			t.Fatal("only a device opened after the cut may work")
		}
		got := d.Peek(0, blockSize)
		old, written := bytes.Count(got, []byte{1}), bytes.Count(got, []byte{2})
		if old+written != blockSize || old%sectorSize != 0 || !bytes.Equal(d.Peek(blockSize, blockSize), filled(1)) {
			t.Fatalf("seed %d: flushed data changed", seed)
		}
		outcomes[map[int]string{0: "kept", blockSize: "lost"}[old]] = true
	}
	if len(outcomes) != 3 {
		t.Errorf("saw only %v", outcomes)
	}
}

func TestLyingDisks(t *testing.T) {
	shelf := NewShelf(1, 1, 1<<20)
	d, dev := shelf.Disk(0), shelf.Devices()[0]
	put(t, dev, 1, 0)
	clone := shelf.Clone(1).Disk(0)
	d.LoseWrites(1)
	put(t, dev, 2, blockSize)
	d.MisdirectWrites(1)
	put(t, dev, 3, blockSize)
	if !bytes.Equal(d.Peek(0, 2*blockSize), append(filled(3), filled(0)...)) {
		t.Error("want one write lost and one misdirected")
	}
	d.IgnoreFlush(true)
	if dev.Flush() != nil || len(d.unflushed) == 0 {
		t.Error("the flush was not ignored")
	}
	if d.Rot(5); bytes.Count(d.Peek(0, blockSize), []byte{3}) != blockSize-1 {
		t.Error("want one byte of the one written block changed")
	}
	d.BadSectors(1)
	unreadable := dev.ReadAt([][]byte{filled(0)}, 0)
	if put(t, dev, 4, 0); unreadable == nil || dev.ReadAt([][]byte{filled(0)}, 0) != nil {
		t.Error("a bad sector must fail until it is rewritten")
	}
	if !bytes.Equal(clone.Peek(0, blockSize), filled(1)) {
		t.Error("the clone changed with its original")
	}
}

func TestTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := NewShelf(1, 1, 1<<20).Disk(0)
		d.Spin(1000*blockSize, 8*time.Millisecond)
		dev, start := d.Device(), time.Now()
		put(t, dev, 1, 50*blockSize)
		put(t, dev, 1, 51*blockSize)
		put(t, dev, 1, 55*blockSize)
		if took := time.Since(start); took != 14*time.Millisecond {
			t.Errorf("one seek, three blocks and a gap of three took %v", took)
		}
		d.Hang()
		time.AfterFunc(time.Minute, d.Plug)
		if put(t, dev, 1, 0); time.Since(start) < time.Minute {
			t.Error("a hung disk answered")
		}
	})
}
