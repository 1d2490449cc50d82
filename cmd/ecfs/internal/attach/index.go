package attach

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
)

// IndexDir returns the directory under which each array keeps its index, and makes it.
// One that the index option names must be usable. If any other is not, dir is empty, which
// keeps the index in memory, and note says so. mountPoint may be empty.
func IndexDir(option, mountPoint string) (dir, note string, err error) {
	dir, err = makeIndexDir(cmp.Or(option, os.Getenv("ECFS_INDEX_DIR"), defaultIndexDir()), mountPoint)
	switch {
	case err == nil:
		return dir, "", nil
	case option != "":
		return "", "", fmt.Errorf("index: %w", err)
	}
	return "", fmt.Sprintf("the index is kept in memory, which slows each mount: %v", err), nil
}

func defaultIndexDir() string {
	if os.Geteuid() == 0 {
		return "/var/lib/ecfs"
	}
	if state := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(state) {
		return filepath.Join(state, "ecfs")
	}
	if home, err := os.UserHomeDir(); err == nil {
		return filepath.Join(home, ".local/state/ecfs")
	}
	return ""
}

func makeIndexDir(dir, mountPoint string) (string, error) {
	if dir == "" {
		return "", errors.New("neither $XDG_STATE_HOME nor $HOME is set")
	}
	dir, err := mounts.Absolute(dir)
	if err != nil {
		return "", err
	}
	if err := RequireOutside(mountPoint, dir); err != nil {
		return "", err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	if err := unix.Access(dir, unix.W_OK|unix.X_OK); err != nil {
		return "", fmt.Errorf("%s: %w", dir, err)
	}
	return dir, nil
}
