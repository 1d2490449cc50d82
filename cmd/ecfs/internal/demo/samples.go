package demo

import (
	"io/fs"
	"iter"
	"os"
	"path/filepath"
)

const (
	sampleFilesMax = 1000
	sampleBytesMax = 32 << 20
)

// sampleFiles yields real files by absolute name: this program, and then some of the system's shared data.
func sampleFiles() iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		if program, err := os.ReadFile("/proc/self/exe"); err == nil && !yield("/ecfs", program) {
			return
		}
		files, room := 1, int64(sampleBytesMax)
		_ = filepath.WalkDir("/usr/share", func(path string, entry fs.DirEntry, err error) error {
			if err != nil || !entry.Type().IsRegular() {
				return nil
			}
			if info, err := entry.Info(); err != nil || info.Size() > room {
				return nil
			}
			content, err := os.ReadFile(path)
			if err != nil {
				return nil // Others will do.
			}
			files, room = files+1, room-int64(len(content))
			if !yield(path, content) || files == sampleFilesMax {
				return filepath.SkipAll
			}
			return nil
		})
	}
}
