package metadata_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/zeebo/xxh3"

	"github.com/ecfs/ecfs/metadata"
)

const secret = "what a file holds"

func (m *mounted) indexHolds(text string) bool {
	for file := range filesUnder(m.t.(*testing.T), m.options.IndexDir) {
		data, err := os.ReadFile(m.options.IndexDir + file)
		if succeed(m.t, err); bytes.Contains(data, []byte(text)) {
			return true
		}
	}
	return false
}

func TestFileContentStaysOutOfTheIndex(t *testing.T) {
	m := formatStore(t, smallCache(t))
	var tails []string
	m.put("\x15 before", "a name")
	m.put("\x20 after", "another name")
	for i := range 40 {
		tails = append(tails, fmt.Sprintf("%c%03d", metadata.TableOpenSums+metadata.Table(i%2), i))
		m.put(tails[i], strings.Repeat(secret, 1+i*i))
	}
	m.fill(1, 1<<20)
	m.verify()
	succeed(t, m.Checkpoint())
	m.expectRestores(0)
	// The second round has an index that was restored from the disks.
	for range 2 {
		m.unmount()
		if m.indexHolds(secret) || !m.indexHolds("another name") {
			t.Fatal("the index should hold the names, and none of the content")
		}
		m.mount()
		m.verify()
		m.expectRestores(1)
	}
	succeed(t, m.Update(func(tx *metadata.Tx) error {
		for _, key := range tails {
			tx.Delete([]byte(key))
			delete(m.model, key)
		}
		return nil
	}))
	m.remount()
	m.verify()
	m.expectRestores(0)
}

func TestIndexOfTheFirstVersionIsDeleted(t *testing.T) {
	m := formatStore(t, smallCache(t))
	m.commit("key", secret)
	folder := m.Stats().IndexPath
	m.remount()
	// A value that is gone from the store lingers in Badger's files, as old tails did.
	m.commit("key", "nothing")
	m.unmount()
	if !m.indexHolds(secret) {
		t.Fatal("there is nothing to delete")
	}
	path := filepath.Join(folder, "manifest")
	manifest, err := os.ReadFile(path)
	succeed(t, err)
	manifest = manifest[:len(manifest)-8]
	manifest[0] = 1
	succeed(t, os.WriteFile(path, binary.LittleEndian.AppendUint64(manifest, xxh3.Hash(manifest)), 0o600))
	succeed(t, os.MkdirAll(folder+".scratch/pages-1", 0o700))
	succeed(t, os.WriteFile(folder+".scratch/pages-1/1.vlog", []byte(secret), 0o600))
	m.mount()
	m.verify()
	m.unmount()
	if m.indexHolds(secret) {
		t.Fatal("the old index is still there")
	}
}
