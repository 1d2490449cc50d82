// Package attach turns the disks that a command names into an open array.
package attach

import (
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
)

// CutSource returns the UUID or name in an operand of the form ecfs:NAME.
func CutSource(operand string) (name string, ok bool) {
	n := len(mounts.SourcePrefix)
	if len(operand) < n || !strings.EqualFold(operand[:n], mounts.SourcePrefix) {
		return "", false
	}
	return strings.TrimSpace(operand[n:]), true
}

// SplitSource reads the one word that /etc/fstab has for disks. Only a
// colon before a slash parts two paths, since /dev/disk/by-path is full of others.
func SplitSource(source string) []string {
	if !strings.HasPrefix(source, "/") {
		return []string{source}
	}
	if _, err := os.Lstat(source); err == nil {
		return []string{source}
	}
	paths := strings.Split(source, ":/")
	for i := 1; i < len(paths); i++ {
		paths[i] = "/" + paths[i]
	}
	return paths
}

// Sources checks the operands that name an array's disks, and makes the paths among them absolute.
func Sources(operands []string) ([]string, error) {
	sources := make([]string, len(operands))
	for i, operand := range operands {
		var err error
		name, isName := CutSource(operand)
		tag, value, _ := strings.Cut(operand, "=")
		switch {
		case isName && name == "":
			err = exit.Usagef("%s needs an array's UUID or name after it", operand)
		case isName:
			sources[i] = operand
		case (tag == "UUID" || tag == "LABEL") && value != "":
			err = exit.Advise(exit.Usagef("%s= cannot name an ecfs array", tag), "Write "+mounts.SourcePrefix+value+" instead.")
		default:
			sources[i], err = mounts.Absolute(operand)
		}
		if err != nil {
			return nil, err
		}
	}
	return sources, nil
}

// pathsOf replaces each ecfs:NAME with the block devices of that array.
func pathsOf(ctx context.Context, sources []string, wait time.Duration) (paths []string, err error) {
	for _, source := range sources {
		name, isName := CutSource(source)
		if !isName {
			paths = append(paths, source)
			continue
		}
		sighting, err := Locate(ctx, name, wait)
		if err != nil {
			return nil, err
		}
		paths = append(paths, retype[string](sighting.Disks)...)
	}
	return paths, nil
}

// RequireOutside refuses any absolute path that leads under a mount point, which
// may be empty: a daemon that uses its own mount can wait for itself for ever.
func RequireOutside(mountPoint string, paths ...string) error {
	if mountPoint == "" {
		return nil
	}
	table, err := mounts.ReadTable()
	if err != nil {
		return err
	}
	places := []mounts.Mount{{Dir: mountPoint}}
	if mount := table[mountPoint]; mount != nil {
		places = table.Of(*mount) // bind mounts too
	}
	for _, path := range paths {
		for _, place := range places {
			if strings.HasPrefix(path, "/") && table.Enters(path, place.Dir) {
				return fmt.Errorf("%s lies under the array's own mount point, %s", path, place.Dir)
			}
		}
	}
	return nil
}
