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
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"
)

const (
	diskCount    = 6
	unmountLimit = 5 * time.Minute
)

type filesystemOptions struct {
	ecfs, dir string
	size      int64
	rounds    int
	runtime   time.Duration
	progress  io.Writer
}

// diskSize leaves room for btrfs, which takes a gibibyte of each disk at a time.
func (o filesystemOptions) diskSize() int64 { return 2*o.size + 4<<30 }

func newFilesystemsCommand(report func(comparison) error) *cobra.Command {
	var o filesystemOptions
	var size string
	command := &cobra.Command{
		Use:   "filesystems",
		Short: "fio on ecfs at 4+2 and on btrfs RAID6, over the same six loop devices",
		Args:  cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) (err error) {
			o.progress = command.ErrOrStderr()
			if o.size, err = parseSize("size", size, 1<<20, 1<<40); err != nil {
				return err
			}
			if err := cmp.Or(checkRounds(o.rounds), o.check()); err != nil {
				return err
			}
			c, err := compareFilesystems(command.Context(), o)
			if err != nil {
				return err
			}
			return report(c)
		},
	}
	flags := command.Flags()
	flags.StringVar(&o.ecfs, "ecfs", "ecfs", "the `PROGRAM` to measure")
	flags.StringVar(&o.dir, "dir", "/var/tmp", "make the images in `DIR`; /dev/shm takes the disk out of the result")
	flags.StringVar(&size, "size", "1G", "the `SIZE` of fio's files")
	flags.IntVar(&o.rounds, "rounds", 3, "the turns that each filesystem takes")
	flags.DurationVar(&o.runtime, "runtime", 5*time.Second, "the longest that a workload of 4 KiB operations runs")
	return command
}

func (o filesystemOptions) check() error {
	if o.runtime < time.Millisecond {
		return fmt.Errorf("--runtime must be at least 1ms, not %v", o.runtime)
	}
	var host unix.Statfs_t
	if err := unix.Statfs(o.dir, &host); err != nil {
		return fmt.Errorf("--dir %q: %w", o.dir, err)
	}
	// Three files and what overwrites one of them, with parity and metadata.
	if free, need := int64(host.Bavail)*host.Bsize, 7*o.size+512<<20; free < need {
		return fmt.Errorf("--dir %q has %d MiB free, and the images may take %d MiB", o.dir, free>>20, need>>20)
	}
	for _, program := range []string{o.ecfs, "fio", "btrfs", "mkfs.btrfs", "losetup", "blkdiscard", "mount", "umount"} {
		if _, err := exec.LookPath(program); err != nil {
			return fmt.Errorf("the comparison needs ecfs (see --ecfs), fio, btrfs-progs and util-linux: %w", err)
		}
	}
	if os.Geteuid() != 0 {
		return errors.New("loop devices and btrfs need root")
	}
	return nil
}

// A filesystem is the commands that make, mount and unmount one.
type filesystem struct {
	name    string
	create  func(devices []string) []string
	mount   func(devices []string, dir string, degraded bool) []string
	unmount func(dir string) []string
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
		unmount: func(dir string) []string { return []string{program, "unmount", dir} },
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
		unmount: func(dir string) []string { return []string{"umount", dir} },
	}
}

func compareFilesystems(ctx context.Context, o filesystemOptions) (c comparison, err error) {
	l, err := makeLoops(o.dir, diskCount, o.diskSize())
	if err != nil {
		return c, err
	}
	defer func() { err = errors.Join(err, l.remove()) }()
	index := filepath.Join(l.dir, "index")
	defer os.RemoveAll(index)
	if err := errors.Join(os.Mkdir(filepath.Join(l.dir, "mount"), 0o700), os.Setenv("ECFS_INDEX_DIR", index)); err != nil {
		return c, err
	}

	contenders := [2]filesystem{ecfs(o.ecfs), btrfs()}
	speeds := make([][2][]float64, len(workloads()))
	for round := range o.rounds {
		for turn := range contenders {
			// Neither always goes first.
			side := (round + turn) % len(contenders)
			fmt.Fprintf(o.progress, "round %d of %d: %s\n", round+1, o.rounds, contenders[side].name)
			measured, err := contenders[side].takeTurn(ctx, l, o)
			if err != nil {
				return c, fmt.Errorf("%s: %w", contenders[side].name, err)
			}
			for i, speed := range measured {
				speeds[i][side] = append(speeds[i][side], speed)
			}
		}
	}
	c = comparison{Other: "btrfs", Setting: fmt.Sprintf(
		"Six loop devices over images in %q (direct I/O: %t), files of %d MiB, median of %d rounds.", o.dir, l.direct(), o.size>>20, o.rounds)}
	for i, w := range workloads() {
		c.Results = append(c.Results, summarise(w.name, w.unit(), speeds[i][0], speeds[i][1]))
	}
	return c, nil
}

func (f filesystem) takeTurn(ctx context.Context, l *loops, o filesystemOptions) (speeds []float64, err error) {
	if err := erase(ctx, l.devices); err != nil {
		return nil, err
	}
	if err := executeLine(ctx, f.create(l.devices)); err != nil {
		return nil, err
	}
	for _, w := range workloads() {
		speed, err := f.measure(ctx, l, w, o)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", w.name, err)
		}
		speeds = append(speeds, speed)
	}
	return speeds, nil
}

// measure mounts afresh, so that nothing is cached.
func (f filesystem) measure(ctx context.Context, l *loops, w workload, o filesystemOptions) (speed float64, err error) {
	if err := cmp.Or(ctx.Err(), erase(ctx, l.devices[:w.lost])); err != nil {
		return 0, err
	}
	// A mount that is begun must be finished, and undone, even after an interrupt.
	dir, lasting := filepath.Join(l.dir, "mount"), context.WithoutCancel(ctx)
	if err := executeLine(lasting, f.mount(l.devices[w.lost:], dir, w.lost > 0)); err != nil {
		return 0, err
	}
	defer func() {
		limited, cancel := context.WithTimeout(lasting, unmountLimit)
		defer cancel()
		err = errors.Join(err, executeLine(limited, f.unmount(dir)))
	}()
	return w.run(ctx, dir, o.size, o.runtime)
}

func executeLine(ctx context.Context, line []string) error {
	_, err := execute(ctx, line[0], line[1:]...)
	return err
}
