package index

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/dgraph-io/badger/v4/table"
	"github.com/zeebo/xxh3"
)

const (
	valueLogSuffix = ".vlog"
	valueLogHeader = 20 // the size of one that holds nothing
	// Badger parses only the header of a value log, and each page that comes out of
	// it is verified. So one that is too long for a single read is checked no further.
	shortValueLog = 1 << 20
)

// A fileSum vouches for one file of a closed database.
type fileSum struct {
	name      string
	size, sum uint64
}

func sumFile(folder, name string, size uint64) (fileSum, error) {
	file, err := os.Open(filepath.Join(folder, name))
	if err != nil {
		return fileSum{}, err
	}
	defer file.Close()
	checked := size
	if filepath.Ext(name) == valueLogSuffix && size > shortValueLog {
		checked = valueLogHeader
	}
	data := make([]byte, checked)
	_, err = io.ReadFull(file, data)
	return fileSum{name, size, xxh3.Hash(data)}, err
}

// rewind takes a database back to the files that are vouched for, and verifies
// them. Since then Badger can only have added files, and lines to its own manifest.
func rewind(folder string, files []fileSum) error {
	children, err := os.ReadDir(folder)
	if err != nil {
		return err
	}
	for _, child := range children {
		if !slices.ContainsFunc(files, func(f fileSum) bool { return f.name == child.Name() }) {
			if err := os.RemoveAll(filepath.Join(folder, child.Name())); err != nil {
				return err
			}
		}
	}
	for _, want := range files {
		path := filepath.Join(folder, want.name)
		info, err := os.Lstat(path)
		if err != nil {
			return err
		}
		size := uint64(info.Size())
		if want.name == badger.ManifestFilename && size > want.size {
			if err := os.Truncate(path, int64(want.size)); err != nil {
				return err
			}
			size = want.size
		}
		if size != want.size || !info.Mode().IsRegular() {
			return fmt.Errorf("%s has %d bytes, and should have %d", path, size, want.size)
		}
		if found, err := sumFile(folder, want.name, size); err != nil {
			return err
		} else if found != want {
			return fmt.Errorf("%s has changed", path)
		}
	}
	return nil
}

// capValueLogs adds an empty value log. Opened for writing, Badger parses the whole
// of the last one, and would allocate whatever length a damaged entry gives.
func capValueLogs(folder string, files []fileSum) error {
	last := 0
	for _, f := range files {
		if number, err := strconv.Atoi(strings.TrimSuffix(f.name, valueLogSuffix)); err == nil {
			last = max(last, number)
		}
	}
	return os.WriteFile(filepath.Join(folder, fmt.Sprintf("%06d%s", last+1, valueLogSuffix)), make([]byte, valueLogHeader), 0o600)
}

// vouch makes the files of a database that has just been closed durable, and sums
// them. Those that were known keep their sums, so that damage to them still shows.
func vouch(folder string, known []fileSum) ([]fileSum, error) {
	children, err := os.ReadDir(folder)
	if err != nil {
		return nil, err
	}
	files := slices.DeleteFunc(slices.Clone(known), func(f fileSum) bool { return f.name == badger.ManifestFilename })
	for _, child := range children {
		name := child.Name()
		if slices.ContainsFunc(files, func(f fileSum) bool { return f.name == name }) {
			continue
		}
		info, err := child.Info()
		if err != nil {
			return nil, err
		}
		path, kind := filepath.Join(folder, name), filepath.Ext(name)
		if kind == ".sst" {
			err = checkTable(path)
		} else if name != badger.ManifestFilename && name != badger.KeyRegistryFileName && (kind != valueLogSuffix || info.Size() <= valueLogHeader) {
			_ = os.Remove(path) // it holds no page, and rewind would remove it too
			continue
		}
		sum, sumErr := sumFile(folder, name, uint64(info.Size()))
		if err := errors.Join(err, sumErr, syncPath(path)); err != nil {
			return nil, err
		}
		files = append(files, sum)
	}
	return files, syncPath(folder)
}

// checkTable keeps a table that was damaged before it had a sum from being given
// one: Badger would then die of it at every mount.
func checkTable(path string) (err error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	// A table ends with | index | its length 4 | its checksum | that one's length 4 |.
	// Badger exits on a length that is out of bounds, so those are checked first.
	rest := data
	field := func() (b []byte) {
		if end := len(rest) - 4; end >= 0 && uint64(binary.BigEndian.Uint32(rest[end:])) <= uint64(end) {
			start := end - int(binary.BigEndian.Uint32(rest[end:]))
			rest, b = rest[:start], rest[start:end]
		}
		return b
	}
	checksum, index := field(), field()
	var want []byte // a protocol buffer, which leaves out a sum of zero
	if sum := crc32.Checksum(index, crc32.MakeTable(crc32.Castagnoli)); sum != 0 {
		const sumField = 2 << 3
		want = binary.AppendUvarint([]byte{sumField}, uint64(sum))
	}
	if len(index) == 0 || !bytes.Equal(checksum, want) {
		return fmt.Errorf("%s has a damaged index", path)
	}
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%s has a damaged block: %v", path, cause)
		}
	}()
	t, err := table.OpenInMemoryTable(data, 0, &table.Options{ChkMode: options.OnBlockRead})
	if err != nil {
		return err
	}
	return t.VerifyChecksum()
}

func syncPath(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	return file.Sync()
}
