package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"
)

// A workload is one run of fio, on a filesystem that has just been mounted.
type workload struct {
	name    string
	options []string
	timed   bool // it runs for a time, and counts operations
	lost    int  // disks erased first
}

// The first makes the file that the reads use. Random writes have a file of
// their own, so that the last read finds the first one still in order.
func workloads() []workload {
	read := []string{"--name=large", "--rw=read", "--bs=1M"}
	return []workload{
		{name: "sequential write", options: []string{"--name=large", "--rw=write", "--bs=1M", "--end_fsync=1"}},
		{name: "sequential read", options: read},
		{name: "random 4 KiB reads", options: []string{"--name=large", "--rw=randread", "--bs=4k", "--direct=1"}, timed: true},
		{name: "random 4 KiB writes", options: []string{"--name=random", "--rw=randwrite", "--bs=4k", "--direct=1", "--overwrite=1", "--end_fsync=1"}, timed: true},
		{name: "append 4 KiB and fsync", options: []string{"--name=log", "--rw=write", "--bs=4k", "--fsync=1", "--create_on_open=1"}, timed: true},
		{name: "sequential read, two disks lost", options: read, lost: 2},
	}
}

func (w workload) unit() string {
	if w.timed {
		return "IOPS"
	}
	return "MB/s"
}

func (w workload) run(ctx context.Context, dir string, size int64, runtime time.Duration) (float64, error) {
	arguments := slices.Concat([]string{
		"--output-format=json", "--thread", "--ioengine=psync", "--fallocate=none",
		// fio reads a colon as the start of another directory.
		"--directory=" + strings.ReplaceAll(dir, ":", `\:`), fmt.Sprintf("--size=%d", size),
	}, w.options)
	if w.timed {
		arguments = append(arguments, fmt.Sprintf("--runtime=%dms", runtime.Milliseconds()))
	}
	output, err := execute(ctx, "fio", arguments...)
	if err != nil {
		return 0, err
	}
	return w.parse(output)
}

func (w workload) parse(output []byte) (float64, error) {
	type direction struct {
		BytesPerSecond float64 `json:"bw_bytes"`
		IOPS           float64 `json:"iops"`
	}
	var parsed struct {
		Jobs []struct {
			Error       int
			Read, Write direction
		}
	}
	// Notes may come before the document.
	if err := json.Unmarshal(output[max(0, bytes.IndexByte(output, '{')):], &parsed); err != nil {
		return 0, fmt.Errorf("cannot read fio's report: %w", err)
	}
	if len(parsed.Jobs) != 1 || parsed.Jobs[0].Error != 0 {
		return 0, fmt.Errorf("fio did not complete one job: %+v", parsed.Jobs)
	}
	job := parsed.Jobs[0]
	speed := (job.Read.BytesPerSecond + job.Write.BytesPerSecond) / 1e6
	if w.timed {
		speed = job.Read.IOPS + job.Write.IOPS
	}
	if speed <= 0 {
		return 0, fmt.Errorf("fio moved no data: %+v", job)
	}
	return speed, nil
}
