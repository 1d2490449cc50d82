package metadata_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/metadata"
)

const (
	fixtureDisks  = 6
	fixtureCopies = 4
	fixtureChunk  = 256 << 10
)

var errTooManyLost = errors.New("too many disks are lost")

// A stubParticipant tolerates two lost disks, and runs whatever hooks are set.
type stubParticipant struct {
	array     *array.Array
	stage     func(*metadata.Tx)
	flush     func() (bool, error)
	committed atomic.Int64
}

func (p *stubParticipant) Stage(tx *metadata.Tx) {
	if p.stage != nil {
		p.stage(tx)
	}
}

func (p *stubParticipant) Flush() (bool, error) {
	if p.flush != nil {
		return p.flush()
	}
	return false, nil
}

func (p *stubParticipant) Tolerable() error {
	lost := 0
	for _, d := range p.array.Disks() {
		if d.State != array.Online {
			lost++
		}
	}
	if lost > 2 {
		return errTooManyLost
	}
	return nil
}

func (p *stubParticipant) Committed() { p.committed.Add(1) }

// contents is what a store should hold.
type contents map[string]string

// A mounted store is one on simulated disks, with a model of its contents.
type mounted struct {
	*metadata.Store
	t           testing.TB
	shelf       *simdisk.Shelf
	array       *array.Array
	participant *stubParticipant
	options     metadata.Options
	model       contents
}

func succeed(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func failWith(t testing.TB, err, kind error, words ...string) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got %v, want %v", err, kind)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Fatalf("%q does not mention %q", err, word)
		}
	}
}

// inBubble runs a test on a simulated clock, and checks that it leaks no buffer.
func inBubble(t *testing.T, test func(*testing.T)) {
	t.Helper()
	before := array.BufferBytesInUse()
	synctest.Test(t, test)
	if leaked := array.BufferBytesInUse() - before; leaked != 0 {
		t.Errorf("%d bytes of buffers leaked", leaked)
	}
}

// scaled picks a test's size: the second one with -short.
func scaled(full, short int) int {
	if testing.Short() {
		return short
	}
	return full
}

func formatStore(t testing.TB, o metadata.Options) *mounted {
	t.Helper()
	return formatOn(t, newShelf(64<<20), fixtureChunk, o)
}

func newShelf(diskBytes int64) *simdisk.Shelf { return simdisk.NewShelf(1, fixtureDisks, diskBytes) }

func formatOn(t testing.TB, shelf *simdisk.Shelf, chunk int64, o metadata.Options) *mounted {
	t.Helper()
	m := &mounted{t: t, shelf: shelf, options: o, model: contents{}}
	var err error
	m.array, err = array.Create(shelf.Devices(), array.CreateOptions{ChunkSize: chunk})
	succeed(t, err)
	m.Store, err = metadata.Format(m.array, o)
	succeed(t, err)
	t.Cleanup(m.abandon)
	succeed(t, m.start())
	succeed(t, m.Commit())
	return m
}

// open opens the store without starting it.
func (m *mounted) open(without ...int) error {
	a, err := array.Assemble(m.shelf.Devices(without...), array.Options{ReadOnly: m.options.ReadOnly})
	if err != nil {
		return err
	}
	s, err := metadata.Open(a, m.options)
	if err != nil {
		a.Close()
		return err
	}
	m.array, m.Store = a, s
	return nil
}

func (m *mounted) start() error {
	m.participant = &stubParticipant{array: m.array}
	return m.Start(m.participant, fixtureCopies)
}

func (m *mounted) mount(without ...int) {
	m.t.Helper()
	succeed(m.t, m.open(without...))
	if !m.options.ReadOnly {
		succeed(m.t, m.start())
	}
}

func (m *mounted) unmount() {
	m.t.Helper()
	succeed(m.t, m.Close())
	succeed(m.t, m.array.Close())
	m.Store = nil
}

func (m *mounted) remount(without ...int) {
	m.t.Helper()
	m.unmount()
	m.mount(without...)
}

// abandon ends the goroutines of a store, and lets it write nothing more to the disks.
func (m *mounted) abandon() {
	if m.Store != nil {
		m.Stop(errors.New("abandoned"))
		m.array.Close()
		m.Close()
		m.Store = nil
	}
}

func (m *mounted) crash() {
	m.shelf.CutPower()
	m.abandon()
	m.shelf.RestorePower()
}

// on returns a store, not yet open, with the same model on other disks.
func (m *mounted) on(shelf *simdisk.Shelf) *mounted {
	other := &mounted{t: m.t, shelf: shelf, options: m.options, model: maps.Clone(m.model)}
	m.t.Cleanup(other.abandon)
	return other
}

func (m *mounted) put(key, value string) {
	m.t.Helper()
	succeed(m.t, m.Update(func(tx *metadata.Tx) error {
		tx.Put([]byte(key), []byte(value))
		return nil
	}))
	m.model[key] = value
}

func (m *mounted) commit(key, value string) {
	m.t.Helper()
	m.put(key, value)
	succeed(m.t, m.Commit())
}

func noise(random *rand.Rand, n int) string {
	b := make([]byte, n+8)
	for i := 0; i < n; i += 8 {
		word := random.Uint64()
		for j := range 8 {
			b[i+j] = byte(word >> (8 * j))
		}
	}
	return string(b[:n])
}

// churn makes one Update of random changes among so many keys.
func (m *mounted) churn(random *rand.Rand, changes, keys, valueBytes int) error {
	return m.Update(func(tx *metadata.Tx) error {
		for range changes {
			key := fmt.Sprintf("key %06d", random.IntN(keys))
			if random.IntN(4) == 0 {
				tx.Delete([]byte(key))
				delete(m.model, key)
			} else {
				m.model[key] = noise(random, random.IntN(2*valueBytes))
				tx.Put([]byte(key), []byte(m.model[key]))
			}
		}
		return nil
	})
}

// fill commits about so many bytes.
func (m *mounted) fill(seed uint64, bytes int) {
	m.t.Helper()
	random := rand.New(rand.NewPCG(seed, 0))
	for i := range bytes / 500 {
		m.put(fmt.Sprintf("key %06d", i), noise(random, 484))
	}
	succeed(m.t, m.Commit())
}

func (m *mounted) read() (contents, error) {
	found := contents{}
	return found, m.View(func(tx *metadata.Tx) error {
		var last []byte
		tx.Scan(nil, nil, func(k, v []byte) bool {
			if last != nil && bytes.Compare(last, k) >= 0 {
				m.t.Errorf("key %q follows %q", k, last)
			}
			last, found[string(k)] = k, string(v)
			return true
		})
		return nil
	})
}

func (m *mounted) verify() {
	m.t.Helper()
	found, err := m.read()
	succeed(m.t, err)
	if maps.Equal(found, m.model) {
		return
	}
	for _, key := range slices.Sorted(maps.Keys(m.model)) {
		if value, ok := found[key]; !ok || value != m.model[key] {
			m.t.Fatalf("key %q is wrong or missing (found: %v); %d keys, want %d", key, ok, len(found), len(m.model))
		}
	}
	m.t.Fatalf("%d keys, want %d", len(found), len(m.model))
}

// holders returns the disks that hold metadata.
func (m *mounted) holders() (disks []int) {
	for i := range m.shelf.Disks() {
		if m.Holds(array.DiskID(i)) {
			disks = append(disks, i)
		}
	}
	return disks
}

func (m *mounted) usedChunks() (used int64) {
	for _, d := range m.array.Disks() {
		used += d.Chunks - d.Free
	}
	return used
}
