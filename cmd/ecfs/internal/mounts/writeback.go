package mounts

import (
	"errors"
	"fmt"
	"os"
	"sync"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// Concurrent fsyncs share a commit.
const concurrentSyncs = 32

// WriteBack has the kernel hand the dirty pages of the mount with a device number to its daemon.
//
// On FUSE, syncfs(2) only starts that work. Pages get dirty through shared mappings
// alone, so it is waited for with an fsync of each file that a visible process has mapped.
func WriteBack(device uint64) error {
	table, err := ReadTable()
	if err != nil {
		return err
	}
	var started error
	for _, mount := range table {
		if mount != nil && mount.Device == device {
			started = startWriteBack(mount.Dir)
			break
		}
	}
	return errors.Join(started, syncMappedFiles(device))
}

func startWriteBack(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	return unix.Syncfs(int(dir.Fd()))
}

func syncMappedFiles(device uint64) error {
	processes, err := procfs.AllProcs()
	if err != nil {
		return err
	}
	var syncs sync.WaitGroup
	turns, failure := make(chan struct{}, concurrentSyncs), make(chan error, 1)
	opened := map[uint64]bool{}
	for _, process := range processes {
		mappings, _ := process.ProcMaps() // It may have ended, or be another user's.
		for _, mapping := range mappings {
			if mapping.Dev != device || !mapping.Perms.Shared || opened[mapping.Inode] {
				continue
			}
			file := openMapped(process.PID, mapping)
			if file == nil {
				continue
			}
			opened[mapping.Inode] = true
			turns <- struct{}{}
			syncs.Go(func() {
				if err := errors.Join(file.Sync(), file.Close()); err != nil {
					select {
					case failure <- err:
					default:
					}
				}
				<-turns
			})
		}
	}
	syncs.Wait()
	close(failure)
	return <-failure
}

// openMapped returns nil if the mapping has gone, or its file is out of the caller's reach.
func openMapped(pid int, mapping *procfs.ProcMap) *os.File {
	link := fmt.Sprintf("/proc/%d/map_files/%x-%x", pid, mapping.StartAddr, mapping.EndAddr)
	name, err := os.Readlink(link)
	if err != nil {
		return nil
	}
	// Only root may follow the link. Others go by the name, here or in that process's namespace.
	for _, path := range []string{link, name, fmt.Sprintf("/proc/%d/root%s", pid, name)} {
		var st unix.Stat_t
		if unix.Stat(path, &st) != nil || st.Dev != mapping.Dev || st.Ino != mapping.Inode {
			continue
		}
		if file, err := os.Open(path); err == nil {
			return file
		}
	}
	return nil
}
