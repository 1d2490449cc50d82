package codes

import "github.com/ecfs/ecfs/codes/internal/gf"

// KernelFault says which of this processor's kernels were found to differ from
// plain arithmetic, or returns nil. Programs never use those, so they stay right.
func KernelFault() error { return gf.Fault() }
