package main

import (
	"bytes"
	"crypto/rand"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ecfs/ecfs/internal/testenv"
)

const mebibyte = 1 << 20

// The clock is simulated. A seek takes ten seconds, and a mebibyte one.
func TestDriveTime(t *testing.T) {
	const far = 1000 * mebibyte
	for name, test := range map[string]struct {
		work    func(*drive)
		seconds float64
	}{
		"a stream seeks once":         {func(d *drive) { d.read(far, mebibyte); d.read(far+mebibyte, mebibyte) }, 12},
		"a short gap is passed over":  {func(d *drive) { d.read(far, mebibyte); d.read(far+4*mebibyte, mebibyte) }, 15},
		"a long gap is a seek":        {func(d *drive) { d.read(far, mebibyte); d.read(2*far, mebibyte) }, 22},
		"so is going back":            {func(d *drive) { d.read(far, mebibyte); d.read(far-mebibyte, mebibyte) }, 22},
		"the buffer holds the latest": {func(d *drive) { d.read(far, 4*mebibyte); d.read(far+2*mebibyte, mebibyte) }, 14},
		"and no more":                 {func(d *drive) { d.read(far, 4*mebibyte); d.read(far+mebibyte, mebibyte) }, 25},
		"an idle drive reads on a little": {func(d *drive) {
			d.read(far, mebibyte)
			time.Sleep(100 * time.Second)
			d.read(far+mebibyte, 3*mebibyte)
		}, 112},
		"a write is cached":     {func(d *drive) { d.write(far, mebibyte) }, 0},
		"until a flush":         {func(d *drive) { d.write(far, mebibyte); d.flush() }, 11},
		"or the cache is full":  {func(d *drive) { d.write(far, writeCacheBytes); d.write(0, mebibyte) }, 26},
		"a rewrite comes round": {func(d *drive) { d.write(far, mebibyte); d.flush(); d.write(far, mebibyte); d.flush() }, 22},
		"waiting requests are sorted": {func(d *drive) {
			d.write(far, mebibyte)
			synctest.Wait()
			for _, at := range []int64{3, 1, 2} {
				d.write(far+at*mebibyte, mebibyte)
			}
			d.flush()
		}, 14},
	} {
		synctest.Test(t, func(t *testing.T) {
			d, began := newDrive(mechanics{10 * time.Second, mebibyte}), time.Now()
			test.work(d)
			if took := time.Since(began).Seconds(); took != test.seconds {
				t.Errorf("%s: it took %v s, want %v", name, took, test.seconds)
			}
			d.flush()
		})
	}
}

func TestAStreamDoesNotStarveARead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := hardDisk(1)
		d := newDrive(m)
		var stream sync.WaitGroup
		stream.Go(func() {
			for at := range int64(1000) {
				d.write(at*mebibyte, mebibyte)
			}
			d.flush()
		})
		time.Sleep(time.Second)
		began := time.Now()
		d.read(0, 4096)
		if took := time.Since(began); took > (patienceSeeks+3)*m.seek {
			t.Errorf("the read waited %v", took)
		}
		stream.Wait()
	})
}

func TestSimulatedDisksKeepBytesAndLeaveNothing(t *testing.T) {
	testenv.NeedLoopDevices(t)
	testenv.NeedFUSE(t)
	testenv.NeedPrograms(t, "dd", "blkdiscard")
	parent, source, data := t.TempDir(), filepath.Join(t.TempDir(), "data"), make([]byte, 3*mebibyte)
	rand.Read(data)
	if err := os.WriteFile(source, data, 0o600); err != nil {
		t.Fatal(err)
	}
	l, err := makeLoops(parent, 2, 8*mebibyte, new(hardDisk(1)))
	if err != nil {
		t.Fatal(err)
	}
	defer func() {
		err := l.remove()
		if left, _ := os.ReadDir(parent); err != nil || len(left) > 0 {
			t.Errorf("removing left %v, %v", left, err)
		}
	}()
	expect := func(device string, want []byte) {
		t.Helper()
		got, err := execute(t.Context(), "dd", "if="+device, "bs=3M", "count=1", "iflag=direct")
		if err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s holds other bytes: %v", device, err)
		}
	}
	if _, err := execute(t.Context(), "dd", "if="+source, "of="+l.devices[0], "bs=3M", "oflag=direct", "conv=fsync"); err != nil {
		t.Fatal(err)
	}
	expect(l.devices[0], data)
	expect(l.devices[1], make([]byte, len(data)))
	if err := erase(t.Context(), l.devices); err != nil {
		t.Fatal(err)
	}
	expect(l.devices[0], make([]byte, len(data)))
	if flag, err := os.ReadFile("/sys/block/" + filepath.Base(l.devices[0]) + "/queue/rotational"); string(flag) != "1\n" {
		t.Errorf("rotational is %q, %v", flag, err)
	}
}
