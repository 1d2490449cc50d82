package codes

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/klauspost/reedsolomon"
)

// benchCell is close to the default cell size.
func benchCell(c *Code) int {
	cell := 64 << 10
	for cell > 4<<10 && cell*c.DataCells() > 2<<20 {
		cell /= 2
	}
	return cell
}

func forSampleCodes(b *testing.B, run func(*testing.B, *Code)) {
	for _, name := range append([]string{"clay:8+3", "clay:10+4", "carousel:12,6,11,12"}, sampleCodes...) {
		if c := mustParse(b, name); c.Tolerance() > 0 {
			b.Run(name, func(b *testing.B) { run(b, c) })
		}
	}
}

// BenchmarkEncode counts bytes of data.
func BenchmarkEncode(b *testing.B) {
	forSampleCodes(b, func(b *testing.B, c *Code) {
		stripe := randomStripe(c, benchCell(c))
		b.SetBytes(int64(c.DataCells() * benchCell(c)))
		b.ReportAllocs()
		for b.Loop() {
			c.Encoder().Run(stripe)
		}
	})
}

// BenchmarkRepair counts bytes rebuilt.
func BenchmarkRepair(b *testing.B) {
	forSampleCodes(b, func(b *testing.B, c *Code) {
		stripe := randomStripe(c, benchCell(c))
		for _, disks := range []int{1, c.Tolerance()} {
			lost := columnsOf(c, columnsOn(c, sequence(0, disks)...)...)
			program := mustPlan(b, c, Request{Want: lost, Lost: lost}).Program
			b.Run(fmt.Sprintf("lost=%d", disks), func(b *testing.B) {
				b.SetBytes(int64(lost.Len() * benchCell(c)))
				b.ReportAllocs()
				for b.Loop() {
					program.Run(stripe)
				}
			})
		}
	})
}

// BenchmarkAgainstLibrary reports the executor's speed over that of calling
// reedsolomon directly, taking turns on the same buffers. It compares the best
// turn of each, which other work on the machine disturbs least.
func BenchmarkAgainstLibrary(b *testing.B) {
	for _, name := range []string{"rs:4+2", "rs:6+3", "rs:10+4", "rs:16+4"} {
		for _, cell := range []int{4 << 10, 64 << 10, 1 << 20} {
			b.Run(fmt.Sprintf("%s/%dK", name, cell>>10), func(b *testing.B) {
				c := mustParse(b, name)
				library, err := reedsolomon.New(c.DataCells(), c.Tolerance(), reedsolomon.WithCauchyMatrix(), reedsolomon.WithMaxGoroutines(1))
				if err != nil {
					b.Fatal(err)
				}
				stripe, repeats := randomStripe(c, cell), 1<<20/cell
				ours, theirs := time.Hour, time.Hour
				for b.Loop() {
					start := time.Now()
					for range repeats {
						c.Encoder().Run(stripe)
					}
					middle := time.Now()
					for range repeats {
						if err := library.Encode(stripe); err != nil {
							b.Fatal(err)
						}
					}
					ours, theirs = min(ours, middle.Sub(start)), min(theirs, time.Since(middle))
				}
				b.ReportMetric(float64(theirs)/float64(ours), "x-library")
			})
		}
	}
}

func BenchmarkPlanCached(b *testing.B) {
	forSampleCodes(b, func(b *testing.B, c *Code) {
		r := Request{Want: c.data, Lost: columnsOf(c, 0), Cost: make([]uint8, c.columns)}
		mustPlan(b, c, r)
		b.ReportAllocs()
		for b.Loop() {
			_, _ = c.Plan(r)
		}
	})
}

// BenchmarkPlanAfresh draws losses up to and past the tolerance, with stray cells.
func BenchmarkPlanAfresh(b *testing.B) {
	forSampleCodes(b, func(b *testing.B, c *Code) {
		random := rand.New(rand.NewPCG(1, 2))
		var slowest time.Duration
		for b.Loop() {
			r := randomRequest(c, random)
			start := time.Now()
			_, _ = c.solve(r)
			slowest = max(slowest, time.Since(start))
		}
		b.ReportMetric(slowest.Seconds()*1000, "slowest-ms")
	})
}
