package fusefs

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"
)

const atimeFlags = unix.MS_NOATIME | unix.MS_RELATIME | unix.MS_STRICTATIME

// A kernelFlag is a word of mount(8) that the kernel acts on.
type kernelFlag struct {
	word       string
	set, clear uintptr
}

var kernelFlags = []kernelFlag{
	{"ro", unix.MS_RDONLY, 0}, {"rw", 0, unix.MS_RDONLY},
	{"nosuid", unix.MS_NOSUID, 0}, {"suid", 0, unix.MS_NOSUID},
	{"nodev", unix.MS_NODEV, 0}, {"dev", 0, unix.MS_NODEV},
	{"noexec", unix.MS_NOEXEC, 0}, {"exec", 0, unix.MS_NOEXEC},
	{"sync", unix.MS_SYNCHRONOUS, 0}, {"async", 0, unix.MS_SYNCHRONOUS},
	{"dirsync", unix.MS_DIRSYNC, 0},
	{"nosymfollow", unix.MS_NOSYMFOLLOW, 0}, {"symfollow", 0, unix.MS_NOSYMFOLLOW},
	{"nodiratime", unix.MS_NODIRATIME, 0}, {"diratime", 0, unix.MS_NODIRATIME},
	{"noatime", unix.MS_NOATIME, atimeFlags}, {"atime", 0, unix.MS_NOATIME},
	{"strictatime", unix.MS_STRICTATIME, atimeFlags}, {"nostrictatime", 0, unix.MS_STRICTATIME},
	{"relatime", 0, atimeFlags}, {"norelatime", 0, 0},
	{"lazytime", 0, 0}, {"nolazytime", 0, 0},
}

func findFlag(word string) int {
	return slices.IndexFunc(kernelFlags, func(f kernelFlag) bool { return f.word == word })
}

// IsKernelFlag reports whether Options.Flags may hold the word.
func IsKernelFlag(word string) bool { return findFlag(word) >= 0 }

// parseFlags starts from nosuid and nodev, as every FUSE mount does.
func parseFlags(words []string) (uintptr, error) {
	flags := uintptr(unix.MS_NOSUID | unix.MS_NODEV)
	for _, word := range words {
		i := findFlag(word)
		if i < 0 {
			return 0, fmt.Errorf("unknown mount flag %q", word)
		}
		flags = flags&^kernelFlags[i].clear | kernelFlags[i].set
	}
	return flags, nil
}

// fusermountWords leaves out strictatime and nodiratime, which not every
// fusermount3 knows and which the kernel does not act on for FUSE.
func fusermountWords(flags uintptr) (words []string) {
	for _, f := range kernelFlags {
		if flags&f.set&^(unix.MS_STRICTATIME|unix.MS_NODIRATIME) != 0 {
			words = append(words, f.word)
		}
	}
	return words
}
