package main

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

const (
	megabytesPerSecond  = "MB/s"
	operationsPerSecond = "IOPS"
	filesPerSecond      = "files/s"
)

// A step is some work on a filesystem that has just been mounted. It returns its speed.
type step struct {
	name string
	run  func(context.Context, *turn) (float64, error)
}

// A workload is one row of the results.
type workload struct {
	key, name, unit string
	series          string // the workloads of a series share a new filesystem
	setup           []step
	measured        step
	lost            int // disks erased before the measured step
}

// agedSize is the size of each file whose history is the workload.
func (o filesystemOptions) agedSize() int64 { return max(o.size/4&^(1<<20-1), 1<<20) }

func workloads(o filesystemOptions) []workload {
	return slices.Concat(plainWorkloads(o), smallWrites(o), agedWorkloads(o), treeWorkloads())
}

func writeFile(name string, size int64) step {
	return fioJob{file: name, size: size, options: "--rw=write --bs=1M --end_fsync=1"}.step("writing " + name)
}

func readFile(name string, size int64, limit time.Duration) step {
	return fioJob{file: name, size: size, limit: limit, options: "--rw=read --bs=1M"}.step("reading " + name)
}

// Random writes have a file of their own, so that the last read finds the first one still in order.
func plainWorkloads(o filesystemOptions) []workload {
	write, read := writeFile("large", o.size), readFile("large", o.size, o.readLimit)
	timed := func(file, options string) step {
		return fioJob{file: file, size: o.size, limit: o.runtime, counted: true, options: "--bs=4k " + options}.step("fio " + options)
	}
	const series = "plain"
	return []workload{
		{"write", "sequential write", megabytesPerSecond, series, nil, write, 0},
		{"read", "sequential read", megabytesPerSecond, series, []step{write}, read, 0},
		{"random-read", "random 4 KiB reads", operationsPerSecond, series, []step{write}, timed("large", "--rw=randread --direct=1"), 0},
		{"random-write", "random 4 KiB writes", operationsPerSecond, series, nil, timed("random", "--rw=randwrite --direct=1 --overwrite=1 --end_fsync=1"), 0},
		{"fsync", "append 4 KiB and fsync", operationsPerSecond, series, nil, timed("log", "--rw=write --fsync=1 --create_on_open=1"), 0},
		{"degraded", "sequential read, two disks lost", megabytesPerSecond, series, []step{write}, read, 2},
	}
}

func smallWrites(o filesystemOptions) []workload {
	write := fioJob{file: "small", size: o.size, options: "--rw=write --bs=8k --end_fsync=1"}.step("writing small")
	// fio never opens with O_APPEND, and would itself cost as much as so small a write.
	appendWords := step{"appending", func(ctx context.Context, t *turn) (float64, error) {
		const wordBytes = 4
		count := o.size / 4096
		return rate(ctx, count, []string{
			"dd", "if=/dev/zero", "of=" + filepath.Join(t.mountPoint(), "words"), "oflag=append", "conv=notrunc",
			"ibs=1M", fmt.Sprint("obs=", wordBytes), "iflag=count_bytes", fmt.Sprint("count=", count*wordBytes),
		})
	}}
	const series = "small"
	return []workload{
		{"write-8k", "sequential writes of 8 KiB", megabytesPerSecond, series, nil, write, 0},
		{"append", "appends of 4 bytes", operationsPerSecond, series, nil, appendWords, 0},
	}
}

// agedWorkloads read files of one size, which were written in different ways.
func agedWorkloads(o filesystemOptions) []workload {
	const file = "aged"
	size := o.agedSize()
	aged := func(key, history, series string, setup ...step) workload {
		return workload{key, "read a file " + history, megabytesPerSecond, series, setup, readFile(file, size, o.readLimit), 0}
	}
	write := writeFile(file, size)
	// One thread takes the files in turn, so that they mix alike on any number of cores.
	writeEight := fioJob{file: file, size: 8 * size, options: "--rw=write --bs=128k --nrfiles=8 --file_service_type=roundrobin --end_fsync=1"}.step("writing eight files")
	download := fioJob{file: file, size: size, options: "--rw=randwrite --bs=256k --end_fsync=1"}
	downloadAndWait := step{"downloading", func(ctx context.Context, t *turn) (float64, error) {
		if _, err := download.run(ctx, t.mountPoint()); err != nil {
			return 0, err
		}
		return 0, t.settle(ctx, t.mountPoint())
	}}
	overwrite := fioJob{file: file, size: size, options: fmt.Sprint("--rw=randwrite --bs=4k --overwrite=1 --end_fsync=1 --io_size=", size/10)}.step("overwriting")
	defragment := step{"defragmenting", func(ctx context.Context, t *turn) (float64, error) {
		return 0, executeLine(ctx, t.defragment(fioPath(t.mountPoint(), file)))
	}}
	return []workload{
		aged("side-by-side", "written at once with seven others", "eight", writeEight),
		aged("downloaded", "downloaded in random pieces of 256 KiB", "downloaded", downloadAndWait),
		aged("alone", "written alone", "overwritten", write),
		aged("overwritten", "with a tenth overwritten in 4 KiB pieces", "overwritten", write, overwrite),
		aged("defragmented", "overwritten, then defragmented", "overwritten", write, overwrite, defragment),
	}
}

// rate runs commands that together do count things, and returns how many they do in a second.
func rate(ctx context.Context, count int64, lines ...[]string) (float64, error) {
	began := time.Now()
	for _, line := range lines {
		if err := executeLine(ctx, line); err != nil {
			return 0, err
		}
	}
	return float64(count) / time.Since(began).Seconds(), nil
}

// chooseWorkloads keeps their order, since one may spoil the file of an earlier one.
func chooseWorkloads(all []workload, typed []string) ([]workload, error) {
	var keys []string
	for _, w := range all {
		keys = append(keys, w.key)
	}
	wanted := map[string]bool{"all": len(typed) == 0}
	for _, word := range typed {
		key := strings.Join(strings.Fields(strings.ToLower(strings.ReplaceAll(word, "_", " "))), "-")
		if key != "all" && !slices.Contains(keys, key) {
			return nil, fmt.Errorf("there is no workload %q; choose among %s", word, strings.Join(keys, ", "))
		}
		wanted[key] = true
	}
	return slices.DeleteFunc(all, func(w workload) bool { return !wanted["all"] && !wanted[w.key] }), nil
}
