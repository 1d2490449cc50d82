package metadata

import (
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata/internal/index"
)

// File content is the tables that hold files' bytes, and checksums that would give
// short ones away. The index may lie outside the disks' encryption, so it gets neither.
var contentStart, contentEnd = []byte{byte(TableOpenSums)}, []byte{byte(TableOpenTails) + 1}

func isContent(key []byte) bool {
	return len(key) > 0 && Table(key[0]) >= TableOpenSums && Table(key[0]) <= TableOpenTails
}

// removeAbandoned deletes the scratch index of a command that was killed. An
// earlier version may have left file content in it.
func removeAbandoned(path string) {
	if _, err := os.Stat(path); err != nil {
		return
	}
	if folder, err := index.Lock(path, 0); err == nil {
		folder.Remove()
	}
}

// exposure returns a warning if the disks are encrypted and the index's folder is not.
func exposure(disks []array.DiskStatus, folder string, encrypted func(path string) bool) string {
	hidden := slices.ContainsFunc(disks, func(d array.DiskStatus) bool { return d.State == array.Online && encrypted(d.Path) })
	if !hidden || encrypted(folder) || inMemory(folder) {
		return ""
	}
	return fmt.Sprintf("the disks are encrypted, but the index in %q is not, and it holds names, link targets and attributes; "+
		"mount with index=DIR on an encrypted filesystem or a tmpfs, and delete that folder", folder)
}

func inMemory(path string) bool {
	var stat unix.Statfs_t
	if unix.Statfs(path, &stat) != nil {
		return false
	}
	kind := uint32(stat.Type)
	return kind == unix.TMPFS_MAGIC || kind == unix.RAMFS_MAGIC
}
