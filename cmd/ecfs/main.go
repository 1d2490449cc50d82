// Command ecfs creates, mounts and looks after erasure-coded filesystems.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/internal/shield"
)

func main() {
	shield.RunChild()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends the process at once.
	context.AfterFunc(ctx, stop)
	os.Exit(int(run(ctx, os.Args, console.New(os.Stdout, os.Stderr))))
}
