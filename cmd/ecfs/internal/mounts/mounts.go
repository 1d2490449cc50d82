// Package mounts finds ecfs mounts in the kernel's table, and detaches them.
package mounts

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
)

// SourcePrefix starts the source of every ecfs mount; the array's UUID follows.
const SourcePrefix = "ecfs:"

const (
	symlinksMax = 40 // as in the kernel
	// A look-up inside a mount waits for its daemon, which may be stuck.
	lookupTimeout = 2 * time.Second
)

// Mount is one ecfs entry of the mount table.
type Mount struct {
	Dir    string
	Source string
	Device uint64
	Owner  uint32
}

// Client reaches the mount's daemon.
func (m Mount) Client() control.Client {
	return control.Client{Address: control.Address(m.Source, m.Device), Owner: m.Owner}
}

// Table holds what is mounted on each mount point: an ecfs mount, or nil for any other.
type Table map[string]*Mount

// ReadTable reads the kernel's mount table.
func ReadTable() (Table, error) {
	entries, err := mountinfo.GetMounts(nil)
	if err != nil {
		return nil, fmt.Errorf("cannot read the mount table: %w", err)
	}
	return tableOf(entries), nil
}

func tableOf(entries []*mountinfo.Info) Table {
	table := make(Table, len(entries))
	for _, entry := range entries { // A later mount covers an earlier one.
		table[entry.Mountpoint] = nil
		if entry.FSType != "fuse.ecfs" || !strings.HasPrefix(entry.Source, SourcePrefix) {
			continue
		}
		mount := &Mount{Dir: entry.Mountpoint, Source: entry.Source, Device: unix.Mkdev(uint32(entry.Major), uint32(entry.Minor))}
		for option := range strings.SplitSeq(entry.VFSOptions, ",") {
			if digits, ok := strings.CutPrefix(option, "user_id="); ok {
				owner, _ := strconv.ParseUint(digits, 10, 32)
				mount.Owner = uint32(owner)
			}
		}
		table[entry.Mountpoint] = mount
	}
	return table
}

// Absolute makes a path absolute and clean. It follows symbolic links only as far
// as the last "..", whose meaning depends on them. What comes after need not exist.
func Absolute(path string) (string, error) {
	path, err := anchor(path)
	if err != nil {
		return "", err
	}
	last := strings.LastIndex(path+"/", "/../")
	if last < 0 {
		return filepath.Clean(path), nil
	}
	place, err := Resolve(path[:last+len("/..")])
	return filepath.Join(place.Path, path[last+len("/.."):]), err
}

// anchor puts the working directory before a relative path. Unlike filepath.Abs it asks no filesystem.
func anchor(path string) (string, error) {
	if path == "" {
		return "", errors.New("a path is empty")
	}
	if filepath.IsAbs(path) {
		return path, nil
	}
	dir, err := unix.Getwd()
	if err != nil {
		return "", fmt.Errorf("cannot find the working directory: %w", err)
	}
	return dir + "/" + path, nil
}

// Place is where a path leads.
type Place struct {
	Path  string // absolute, without symbolic links
	Mount *Mount // nil outside ecfs
}

// Resolve follows a path. It asks nothing of a mount point, and within a mount whose
// daemon is dead or stuck it stops at the last directory that it could reach.
func (t Table) Resolve(path string) (Place, error) {
	path, err := anchor(path)
	if err != nil {
		return Place{}, err
	}
	var reached atomic.Pointer[Place]
	reached.Store(&Place{Path: "/", Mount: t["/"]})
	walked := make(chan error, 1)
	go func() {
		walked <- t.walk(path, func(at string) bool {
			reached.Store(&Place{Path: at, Mount: t.holding(at)})
			return true
		})
	}()
	for {
		select {
		case err := <-walked:
			place := *reached.Load()
			if place.Mount != nil && DaemonGone(err) {
				err = nil
			}
			return place, err
		case <-time.After(lookupTimeout):
			if place := *reached.Load(); place.Mount != nil {
				return place, nil
			}
		}
	}
}

// Enters reports whether following an absolute path reaches dir, without looking inside dir.
func (t Table) Enters(path, dir string) (enters bool) {
	_ = t.walk(path, func(at string) bool { // A path that ends early does not get there.
		enters = at == dir
		return !enters
	})
	return enters
}

// walk visits each place that following path reaches, until visit returns false.
func (t Table) walk(path string, visit func(at string) bool) error {
	at, links := "/", 0
	for rest := path; rest != ""; {
		var name string
		name, rest, _ = strings.Cut(rest, "/")
		next := filepath.Join(at, name)
		if _, isMountPoint := t[next]; !isMountPoint && next != at {
			target, err := os.Readlink(next)
			if err == nil {
				if links++; links > symlinksMax {
					return fmt.Errorf("%s: %w", path, unix.ELOOP)
				}
				next, rest = at, target+"/"+rest
				if filepath.IsAbs(target) {
					next = "/"
				}
			} else if !errors.Is(err, unix.EINVAL) {
				return fmt.Errorf("%s: %w", next, errors.Unwrap(err))
			}
		}
		if at = next; !visit(at) {
			break
		}
	}
	return nil
}

func (t Table) holding(path string) *Mount {
	for {
		if mount, isMountPoint := t[path]; isMountPoint || path == "/" {
			return mount
		}
		path = filepath.Dir(path)
	}
}

// Resolve follows a path with the present mount table.
func Resolve(path string) (Place, error) {
	table, err := ReadTable()
	if err != nil {
		return Place{}, err
	}
	return table.Resolve(path)
}

// WithSource returns a mount of the array with that source, or nil.
func (t Table) WithSource(source string) *Mount {
	var found *Mount
	for _, mount := range t {
		if mount != nil && strings.EqualFold(mount.Source, source) && (found == nil || mount.Dir < found.Dir) {
			found = mount
		}
	}
	return found
}

// Of returns the places where a mount's filesystem is mounted.
func (t Table) Of(m Mount) (places []Mount) {
	for _, mount := range t {
		if mount != nil && mount.Source == m.Source && mount.Device == m.Device {
			places = append(places, *mount)
		}
	}
	return places
}
