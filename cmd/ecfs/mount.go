package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/daemon"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mountopt"
	"github.com/ecfs/ecfs/internal/shield"
)

const mountOptionsHelp = `Options for -o, separated by commas:

  ro                 write nothing to the disks
  allow_other        let other users in, as far as the files' modes allow
  degraded           write although the absent disks could be mounted apart
  index=DIR          where to keep the index
  memory=SIZE        bound on dirty data, caches and the index (512M)
  metrics=HOST:PORT  serve Prometheus metrics
  on_event=PROGRAM   run PROGRAM for each event
  log=FILE           log there instead of to the journal
  grace=TIME|off     how long a disk may be absent before it is rebuilt
  silence=TIME       how long a disk may not answer before it is failed
  outage=TIME|off    how long calls wait for disks that cannot be spared (5m)
  wait=TIME          how long ecfs:NAME waits for late disks (10s)
  allow_suid         honour set-ID bits; the spelling of suid for fstab
  allow_dev          honour device nodes; the spelling of dev for fstab
  remount            change the flags of a mount, as in remount,ro

and noatime, relatime, strictatime, nodiratime, suid, dev, noexec, nosymfollow,
sync and dirsync, as in mount(8).`

type mountRequest struct {
	sources    []string
	dir        string
	options    []string
	sloppy     bool
	foreground bool
	byMount8   bool // mount(8) has put the options together
}

func newMountCommand(out *console.Console) *cobra.Command {
	var request mountRequest
	command := &cobra.Command{
		Use:   "mount [--foreground] [-o OPTIONS] DISK... DIR",
		Short: "Mount an array",
		Long: `Mounts an array, and returns once the mount answers. The disks may come in any
order, and absent ones may be named or left out. ecfs:UUID or ecfs:NAME in their
place finds them among the block devices.

` + mountOptionsHelp,
		Example: `  ecfs mount /dev/sd[b-g] /srv/media
  ecfs mount -o allow_other,noatime ecfs:media /srv/media
  ecfs mount -o remount,ro /srv/media`,
		Args: func(command *cobra.Command, args []string) error {
			if mountopt.IsRemount(request.options) && len(args) <= 1 {
				return operands("DIR")(command, args)
			}
			return operands("DISK...", "DIR")(command, args)
		},
		RunE: func(command *cobra.Command, args []string) error {
			request.sources, request.dir = args[:len(args)-1], args[len(args)-1]
			return request.run(command.Context(), out)
		},
	}
	command.Flags().StringArrayVarP(&request.options, "options", "o", nil, "mount `OPTIONS`")
	command.Flags().BoolVar(&request.foreground, "foreground", false, "serve the mount in this process, and log to standard error")
	command.Flags().BoolVarP(&request.sloppy, "sloppy", "s", false, "ignore unknown options")
	return command
}

func (r mountRequest) run(ctx context.Context, out *console.Console) error {
	if mountopt.IsRemount(r.options) {
		return r.remount(ctx)
	}
	options, err := mountopt.Parse(r.options, r.sloppy)
	if err != nil {
		return exit.With(exit.Usage, err)
	}
	if r.foreground {
		return r.serve(ctx, options, out)
	}
	ready, err := daemon.Spawn(ctx, r.foregroundArguments())
	if err != nil {
		return err
	}
	for _, warning := range ready.Warnings {
		out.Warn(warning)
	}
	return announceMount(out, ready)
}

func (r mountRequest) foregroundArguments() []string {
	arguments := []string{"mount", "--foreground"}
	if r.sloppy {
		arguments = append(arguments, "--sloppy")
	}
	for _, options := range r.options {
		arguments = append(arguments, "-o", options)
	}
	return append(append(append(arguments, "--"), r.sources...), r.dir)
}

func (r mountRequest) serve(ctx context.Context, options mountopt.Options, out *console.Console) error {
	shield.Raise()
	parent := daemon.FindParent()
	config, err := daemon.NewConfig(r.sources, r.dir, options)
	if err == nil {
		err = daemon.Run(ctx, config, parent != nil, func(ready daemon.Ready) {
			parent.Leave()
			parent.Tell(ready, nil)
			_ = announceMount(out, ready) // The mount is up whether or not anyone listens.
		})
	}
	parent.Tell(daemon.Ready{}, err)
	return err
}

// announceMount speaks only JSON: like mount(8), the command is otherwise silent on success.
func announceMount(out *console.Console, ready daemon.Ready) error {
	return console.Report(out, ready, func(io.Writer) {})
}
