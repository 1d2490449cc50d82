package main

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"
)

// A filesystem is the commands that differ between the contenders.
type filesystem struct {
	name       string
	create     func(devices []string) []string
	mount      func(devices []string, dir string, degraded bool) []string
	unmount    func(dir string) []string
	sync       func(dir string) []string
	defragment func(file string) []string
	// settle waits for what the filesystem does unasked to files that are left alone.
	settle func(ctx context.Context, dir string) error
}

func ecfs(program string) filesystem {
	return filesystem{
		name: "ecfs",
		create: func(devices []string) []string {
			return append([]string{program, "create", "--code", "4+2"}, devices...)
		},
		mount: func(devices []string, dir string, degraded bool) []string {
			options := map[bool]string{false: "rw", true: "ro"}[degraded]
			return slices.Concat([]string{program, "mount", "-o", options}, devices, []string{dir})
		},
		unmount:    func(dir string) []string { return []string{program, "unmount", dir} },
		sync:       func(dir string) []string { return []string{program, "sync", dir} },
		defragment: func(file string) []string { return []string{program, "defragment", file} },
		settle:     func(ctx context.Context, dir string) error { return settleEcfs(ctx, program, dir) },
	}
}

// settleEcfs shortens the minutes for which ecfs leaves a scattered file alone,
// and waits until the status lists no job.
func settleEcfs(ctx context.Context, program, dir string) error {
	const leftAlone = time.Second
	if _, err := execute(ctx, program, "set", dir, "defragment", leftAlone.String()); err != nil {
		return err
	}
	for pause := 3 * leftAlone; ; pause = leftAlone {
		time.Sleep(pause)
		output, err := execute(ctx, program, "status", "--json", dir)
		if err != nil {
			return err
		}
		var status struct{ Jobs []json.RawMessage }
		if err := json.Unmarshal(output, &status); err != nil {
			return fmt.Errorf("cannot read the status: %w", err)
		}
		if len(status.Jobs) == 0 {
			return nil
		}
	}
}

// btrfs keeps its metadata in three copies, to survive the same two losses.
func btrfs() filesystem {
	return filesystem{
		name: "btrfs",
		create: func(devices []string) []string {
			return append([]string{"mkfs.btrfs", "--quiet", "--data", "raid6", "--metadata", "raid1c3"}, devices...)
		},
		mount: func(devices []string, dir string, degraded bool) []string {
			options := map[bool]string{false: "rw", true: "ro,degraded"}[degraded] + ",device=" + strings.Join(devices, ",device=")
			return []string{"mount", "-t", "btrfs", "-o", options, devices[0], dir}
		},
		unmount:    func(dir string) []string { return []string{"umount", dir} },
		sync:       func(dir string) []string { return []string{"btrfs", "filesystem", "sync", dir} },
		defragment: func(file string) []string { return []string{"btrfs", "filesystem", "defragment", "-f", file} },
		// With its default options, btrfs moves nothing unasked.
		settle: func(context.Context, string) error { return nil },
	}
}
