package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"
)

const (
	diskCount   = 6
	slowdownMax = 100
)

type filesystemOptions struct {
	ecfs, dir          string
	size               int64
	rounds             int
	runtime, readLimit time.Duration
	hardDisks          bool
	slowdown           int
	treeSource         string
	tree               tree
	progress           io.Writer
}

// diskSize leaves room for btrfs, which takes a gibibyte of each disk at a time.
func (o filesystemOptions) diskSize() int64 { return 2*o.size + 4<<30 }

func newFilesystemsCommand(report func(comparison) error) *cobra.Command {
	var o filesystemOptions
	var size string
	var only []string
	command := &cobra.Command{
		Use:   "filesystems",
		Short: "ecfs at 4+2 beside btrfs RAID6, on the same six loop devices",
		Long:  "Measures ecfs at 4+2 beside btrfs RAID6, on the same six loop devices. The workloads are:\n",
		Args:  cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) (err error) {
			o.progress = command.ErrOrStderr()
			if o.size, err = parseSize("size", size, 1<<20, 1<<40); err != nil {
				return err
			}
			if command.Flags().Changed("slowdown") && !o.hardDisks {
				return errors.New("--slowdown needs --hard-disks")
			}
			chosen, err := chooseWorkloads(workloads(o), only)
			if err := cmp.Or(err, checkRounds(o.rounds), o.check()); err != nil {
				return err
			}
			if err := hideMounts(); err != nil {
				return err
			}
			c, err := compareFilesystems(command.Context(), o, chosen)
			if err != nil {
				return err
			}
			return report(c)
		},
	}
	for _, w := range workloads(o) {
		command.Long += fmt.Sprintf("\n  %-13s %s", w.key, w.name)
	}
	flags := command.Flags()
	flags.StringVar(&o.ecfs, "ecfs", "ecfs", "the `PROGRAM` to measure")
	flags.StringVar(&o.dir, "dir", "/var/tmp", "make the images in `DIR`; /dev/shm takes the disk out of the result")
	flags.StringVar(&size, "size", "1G", "the `SIZE` of fio's files; those of \"read a file\" have a quarter of it")
	flags.IntVar(&o.rounds, "rounds", 3, "the turns that each filesystem takes")
	flags.DurationVar(&o.runtime, "runtime", 5*time.Second, "the longest that a workload of 4 KiB operations runs")
	flags.DurationVar(&o.readLimit, "read-limit", 15*time.Second, "the longest that a sequential read runs")
	flags.StringSliceVar(&only, "only", nil, "run only this `WORKLOAD`; may list several")
	flags.BoolVar(&o.hardDisks, "hard-disks", false, "simulate hard disks, of 200 MB/s and 8 ms a seek before --slowdown")
	flags.IntVar(&o.slowdown, "slowdown", 4, "slow the hard disks `N` times, so that the processor keeps up")
	flags.StringVar(&o.treeSource, "tree", "", "the `DIR` of small files to unpack (default: Go's src)")
	return command
}

func (o filesystemOptions) check() error {
	if o.runtime < time.Millisecond {
		return fmt.Errorf("--runtime must be at least 1ms, not %v", o.runtime)
	}
	if o.readLimit < time.Millisecond {
		return fmt.Errorf("--read-limit must be at least 1ms, not %v", o.readLimit)
	}
	if o.slowdown < 1 || o.slowdown > slowdownMax {
		return fmt.Errorf("--slowdown takes 1 to %d, not %d", slowdownMax, o.slowdown)
	}
	if o.treeSource != "" {
		if _, err := os.ReadDir(o.treeSource); err != nil {
			return fmt.Errorf("--tree: %w", err)
		}
	}
	var host unix.Statfs_t
	if err := unix.Statfs(o.dir, &host); err != nil {
		return fmt.Errorf("--dir %q: %w", o.dir, err)
	}
	// Three files and what overwrites one of them, with parity and metadata.
	if free, need := int64(host.Bavail)*host.Bsize, 7*o.size+512<<20; free < need {
		return fmt.Errorf("--dir %q has %d MiB free, and the images may take %d MiB", o.dir, free>>20, need>>20)
	}
	for _, program := range []string{o.ecfs, "fio", "btrfs", "mkfs.btrfs", "losetup", "blkdiscard", "mount", "umount", "tar", "dd"} {
		if _, err := exec.LookPath(program); err != nil {
			return fmt.Errorf("the comparison needs ecfs (see --ecfs), fio, tar, btrfs-progs and util-linux: %w", err)
		}
	}
	if os.Geteuid() != 0 {
		return errors.New("loop devices and btrfs need root")
	}
	return nil
}

func (o filesystemOptions) mechanics() *mechanics {
	if !o.hardDisks {
		return nil
	}
	return new(hardDisk(o.slowdown))
}

func (o filesystemOptions) setting(l *loops) string {
	disks := fmt.Sprintf("Six loop devices over images in %q (direct I/O: %t)", o.dir, l.direct())
	if m := o.mechanics(); m != nil {
		disks = fmt.Sprintf("Six simulated hard disks of %.3g MB/s and %v a seek, over images in %q", m.bytesPerSecond/1e6, m.seek, o.dir)
	}
	return fmt.Sprintf("%s, files of %d MiB (%d MiB for \"read a file\"), median of %d rounds.", disks, o.size>>20, o.agedSize()>>20, o.rounds)
}

func compareFilesystems(ctx context.Context, o filesystemOptions, chosen []workload) (c comparison, err error) {
	l, err := makeLoops(o.dir, diskCount, o.diskSize(), o.mechanics())
	if err != nil {
		return c, err
	}
	defer func() { err = errors.Join(err, l.remove()) }()
	index := filepath.Join(l.dir, "index")
	defer os.RemoveAll(index)
	if err := errors.Join(os.Mkdir(filepath.Join(l.dir, "mount"), 0o700), os.Setenv("ECFS_INDEX_DIR", index)); err != nil {
		return c, err
	}
	if slices.ContainsFunc(chosen, func(w workload) bool { return w.series == treeSeries }) {
		if o.tree, err = packTree(ctx, o.treeSource, l.dir); err != nil {
			return c, err
		}
	}

	contenders := [2]filesystem{ecfs(o.ecfs), btrfs()}
	speeds := make([][2][]float64, len(chosen))
	for round := range o.rounds {
		for place := range contenders {
			// Neither always goes first.
			side := (round + place) % len(contenders)
			t := &turn{filesystem: contenders[side], filesystemOptions: o, loops: l}
			for i, w := range chosen {
				began := time.Now()
				speed, err := t.measure(ctx, w)
				if err != nil {
					return c, fmt.Errorf("%s, %s: %w", t.name, w.key, err)
				}
				fmt.Fprintf(o.progress, "round %d of %d: %s, %s: %.2f %s, in %v\n",
					round+1, o.rounds, t.name, w.key, speed, w.unit, time.Since(began).Round(100*time.Millisecond))
				speeds[i][side] = append(speeds[i][side], speed)
			}
		}
	}
	c = comparison{Other: "btrfs", Setting: o.setting(l)}
	for i, w := range chosen {
		c.Results = append(c.Results, summarise(w.name, w.unit, speeds[i][0], speeds[i][1]))
	}
	return c, nil
}
