package fs

import (
	"fmt"
	"math"
	"math/rand/v2"
	"syscall"
	"testing"
)

// BenchmarkSmallFile makes the calls that tar and then rm cause for one file.
func BenchmarkSmallFile(b *testing.B) {
	x := newFixture(b)
	data, names := randomBytes(1, 100), make([]string, 1000)
	for i := range names {
		names[i] = fmt.Sprint("file", i)
	}
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		name := names[i%len(names)]
		if old, err := x.Lookup(root, name); err == nil {
			must(b, x.Unlink(root, name))
			x.Forget(old.Ino, 2)
		}
		n, err := x.Create(root, name, NewFile{Mode: syscall.S_IFREG | 0o600})
		must(b, err)
		must(b, x.Write(n.Ino, 0, data, WriteOptions{}))
		for _, fields := range [...]Fields{SetMtime, SetUID | SetGID, SetMode} {
			must(b, errOf(x.SetAttr(n.Ino, Change{Fields: fields})))
		}
	}
}

func BenchmarkGetAttr(b *testing.B) {
	x := newFixture(b)
	b.ReportAllocs()
	for b.Loop() {
		if _, err := x.GetAttr(root); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkRandomRead(b *testing.B) {
	x := newFixture(b)
	const blocks = 8192
	must(b, x.WriteFile("f", randomBytes(1, blocks*4096), 0o644))
	must(b, x.Sync())
	ino := x.ino("f")
	b.ReportAllocs()
	for b.Loop() {
		c, err := x.Read(ino, 4096*rand.Int64N(blocks), 4096, ReadOptions{})
		if err != nil {
			b.Fatal(err)
		}
		c.Release()
	}
}

// BenchmarkDeleteFragmented should cost the same for each extent at both sizes.
func BenchmarkDeleteFragmented(b *testing.B) {
	for _, extents := range []int{50_000, 500_000} {
		b.Run(fmt.Sprint(extents), func(b *testing.B) {
			x := newFixtureOfSize(b, 1<<30)
			for b.Loop() {
				b.StopTimer()
				x.fragment(x.file(root, "f"), extents)
				b.StartTimer()
				must(b, x.Unlink(root, "f"))
				x.reap(math.MaxInt)
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*extents), "ns/extent")
		})
	}
}
