package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
)

const inOwnNamespace = "ECFS_COMPARE_OWN_NAMESPACE"

// hideMounts starts this program again in a mount namespace of its own, and returns
// only there. Otherwise a container or service that starts meanwhile would get a copy
// of each mount. That outlives the unmount, with its cache, on disks that are then erased.
func hideMounts() error {
	if os.Getenv(inOwnNamespace) != "" {
		return nil
	}
	self, selfErr := os.Executable()
	unshare, err := exec.LookPath("unshare")
	if err = errors.Join(selfErr, err); err == nil {
		line := append([]string{unshare, "--mount", "--propagation", "slave", "--", self}, os.Args[1:]...)
		err = syscall.Exec(unshare, line, append(os.Environ(), inOwnNamespace+"=1"))
	}
	return fmt.Errorf("cannot make a mount namespace: %w", err)
}
