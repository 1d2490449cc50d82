package daemon

import (
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"strconv"
	"syscall"
)

// ProfileVariable names a directory for the daemon's CPU and heap profiles.
const ProfileVariable = "ECFS_PROFILE_DIR"

// Below this, the collector would run all the time just to keep the runtime's own needs in.
const heapLimitMin = 192 << 20

const leastProcessors = 6

// outlastSignals keeps a repeated or stray signal from ending the daemon before its last
// commit. They are caught, not ignored, since children would inherit that.
func outlastSignals() {
	signal.Notify(make(chan os.Signal, 1), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
}

// limitHeap has the collector work harder as the heap nears the memory option.
func limitHeap(memory int64) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(max(memory, heapLimitMin))
	}
}

// spareProcessors lets requests be served while others wait in system calls. The
// runtime is slow to take a processor back from such a call, and on a small
// machine the readers of /dev/fuse and the disks' threads would hold them all.
func spareProcessors() {
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), leastProcessors))
	}
}

// startProfiles begins a CPU profile if one is asked for. stop ends it, and adds a heap profile.
func startProfiles(log *slog.Logger) (stop func()) {
	dir := os.Getenv(ProfileVariable)
	if dir == "" {
		runtime.MemProfileRate = 0
		return func() {}
	}
	prefix := filepath.Join(dir, "ecfs-"+strconv.Itoa(os.Getpid()))
	_ = os.MkdirAll(dir, 0o700) // Creating the files tells of any failure.
	cpu, cpuErr := os.Create(prefix + "-cpu.prof")
	heap, heapErr := os.Create(prefix + "-heap.prof")
	err := errors.Join(cpuErr, heapErr)
	if err == nil {
		err = pprof.StartCPUProfile(cpu)
	}
	if err != nil {
		log.Warn("cannot profile", "error", err)
		return func() {}
	}
	return func() {
		pprof.StopCPUProfile()
		if err := errors.Join(pprof.WriteHeapProfile(heap), cpu.Close(), heap.Close()); err != nil {
			log.Warn("cannot write the profiles", "error", err)
		}
	}
}
