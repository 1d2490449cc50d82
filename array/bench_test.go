package array_test

import (
	"slices"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
)

// BenchmarkSmallRead compares a read through the queue with the bare call.
func BenchmarkSmallRead(b *testing.B) {
	dev := open(b, making, b.TempDir()+"/disk.img")[0]
	a := createWith(b, []array.Device{dev}, array.CreateOptions{})
	check(b, write(a, array.Chunk{}, pattern(1, block)))
	buffer := array.NewBuffer(block)
	defer buffer.Release()
	done := make(chan error, 1)
	r := &array.Request{Data: [][]byte{buffer.Bytes()}, Hold: []*array.Buffer{buffer}, Done: func(err error) { done <- err }}
	var queued, bare time.Duration
	b.ReportAllocs()
	for b.Loop() {
		start := time.Now()
		a.Submit(r)
		check(b, <-done)
		middle := time.Now()
		check(b, dev.ReadAt(r.Data, mib))
		queued, bare = queued+middle.Sub(start), bare+time.Since(middle)
	}
	b.ReportMetric(float64(queued)/float64(bare), "queued/bare")
}

// BenchmarkAllocate compares half-full disks of 30 TB with small ones.
func BenchmarkAllocate(b *testing.B) {
	arrays := []*array.Array{sized(b, slices.Repeat([]int64{30e12}, 12)...), sized(b, slices.Repeat([]int64{256 * mib}, 12)...)}
	for _, a := range arrays {
		for _, d := range a.Disks() {
			for i := range uint32(d.Chunks / 2) {
				if err := a.Claim(array.Chunk{Disk: d.ID, Index: i}); err != nil {
					b.Fatal(err)
				}
			}
		}
	}
	var took [2]time.Duration
	for b.Loop() {
		for i, a := range arrays {
			start := time.Now()
			chunks, err := a.Allocate(array.Want{Count: 6, Keep: 2, KeepWidth: 6})
			check(b, err)
			a.Release(chunks...)
			took[i] += time.Since(start)
		}
	}
	b.ReportMetric(float64(took[0])/float64(took[1]), "large/small")
}

func BenchmarkBuffer(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		array.NewBuffer(64 * kib).Release()
	}
}
