package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// A fioJob is one run of fio.
type fioJob struct {
	file    string
	size    int64
	options string
	limit   time.Duration // if not zero, it stops early after this long
	counted bool          // its speed is in operations, and not in megabytes
}

// fioPath returns where fio keeps a job's first file.
func fioPath(dir, file string) string { return filepath.Join(dir, file+".0.0") }

func (j fioJob) step(name string) step {
	return step{name, func(ctx context.Context, t *turn) (float64, error) { return j.run(ctx, t.mountPoint()) }}
}

func (j fioJob) run(ctx context.Context, dir string) (float64, error) {
	output, err := execute(ctx, "fio", slices.Concat([]string{
		"--output-format=json", "--thread", "--ioengine=psync", "--fallocate=none",
		// fio reads a colon as the start of another directory.
		"--directory=" + strings.ReplaceAll(dir, ":", `\:`), fmt.Sprintf("--size=%d", j.size),
		fmt.Sprintf("--runtime=%dms", j.limit.Milliseconds()), "--name=" + j.file,
	}, strings.Fields(j.options))...)
	if err != nil {
		return 0, err
	}
	return j.parse(output)
}

func (j fioJob) parse(output []byte) (float64, error) {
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
	if j.counted {
		speed = job.Read.IOPS + job.Write.IOPS
	}
	if speed <= 0 {
		return 0, fmt.Errorf("fio moved no data: %+v", job)
	}
	return speed, nil
}
