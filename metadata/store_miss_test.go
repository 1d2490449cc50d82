package metadata_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/metadata"
)

func (m *mounted) get(key string) (value string, err error) {
	err = m.Read(func(tx *metadata.Tx) error {
		found, _ := tx.Get([]byte(key))
		value = string(found)
		return nil
	})
	return value, err
}

// spoil flips a bit wherever the index holds a key's value.
func (m *mounted) spoil(t *testing.T, key string) {
	for file := range filesUnder(t, m.options.IndexDir) {
		data, err := os.ReadFile(m.options.IndexDir + file)
		succeed(t, err)
		for at, n := 0, 0; n >= 0; at += n + 1 {
			if n = bytes.Index(data[at:], []byte(m.model[key])); n >= 0 {
				f, err := os.OpenFile(m.options.IndexDir+file, os.O_WRONLY, 0)
				succeed(t, err)
				_, err = f.WriteAt([]byte{^data[at+n]}, int64(at+n))
				succeed(t, errors.Join(err, f.Close()))
			}
		}
	}
}

func TestReadsShareTheLock(t *testing.T) {
	m := formatStore(t, metadata.Options{})
	var inside, reads sync.WaitGroup
	inside.Add(2)
	for range 2 {
		reads.Go(func() { _ = m.Read(func(*metadata.Tx) error { inside.Done(); inside.Wait(); return nil }) })
	}
	reads.Wait()
}

func TestBadPageStallsOnlyItsCaller(t *testing.T) {
	const bad, other = "key 002000", "key 000500"
	for _, update := range []bool{false, true} {
		m := formatStore(t, smallCache(t))
		m.fill(1, 1500<<10)
		m.remount()
		m.spoil(t, bad)
		path, release := m.Stats().IndexPath, m.HoldMending()
		want, entered, answer := m.model[bad], make(chan struct{}, 100), make(chan error)
		go func() {
			transact := map[bool]func(func(*metadata.Tx) error) error{false: m.Read, true: m.Update}[update]
			answer <- transact(func(tx *metadata.Tx) error {
				tx.AllowRestart()
				entered <- struct{}{}
				if value, _ := tx.Get([]byte(bad)); string(value) != want {
					return errors.New("the value is wrong")
				}
				return nil
			})
		}()
		for <-entered; m.Stats().PageReads == 0; {
			time.Sleep(time.Millisecond)
		}
		m.commit(other, "changed meanwhile")
		m.put("key 000001", "not committed")
		if value, err := m.get(other); err != nil || value != "changed meanwhile" {
			t.Fatal(value, err)
		}
		release()
		succeed(t, <-answer)
		if m.expectRestores(1); !filesUnderHas(t, path, "pages-1") {
			t.Fatal("the whole index was restored for one page")
		}
		m.verify()
		m.remount()
		m.verify()
	}
}

func filesUnderHas(t *testing.T, root, name string) bool {
	for file := range filesUnder(t, root) {
		if strings.Contains(file, name) {
			return true
		}
	}
	return false
}

func TestIndexIsRestoredBesideWork(t *testing.T) {
	m := formatStore(t, smallCache(t))
	m.fill(1, 1500<<10)
	m.remount()
	m.put("key 000000", "cached")
	for file := range filesUnder(t, m.options.IndexDir) {
		if strings.HasSuffix(file, ".vlog") {
			succeed(t, os.Truncate(m.options.IndexDir+file, 0))
		}
	}
	release := m.HoldMending()
	var readers sync.WaitGroup
	for i := range 4 {
		key := fmt.Sprintf("key %06d", 1000+500*i)
		want := m.model[key]
		readers.Go(func() {
			if value, err := m.get(key); err != nil || value != want {
				t.Errorf("%s is wrong: %v", key, err)
			}
		})
	}
	locked := m.Stats().LockedPageReads
	for i := range 40 {
		if i == 20 {
			release()
		}
		m.commit("key 000000", fmt.Sprint("round ", i))
		m.put("key 000001", fmt.Sprint("round ", i))
		if i == 19 && m.Stats().LockedPageReads != locked {
			t.Fatal("a page was read under the lock")
		}
	}
	readers.Wait()
	m.expectRestores(1)
	m.verify()
	m.remount()
	m.expectRestores(0)
	m.verify()
}

// Money moves between accounts on many pages. A restart that showed or made half
// of a move would change the sum.
func TestRestartsKeepTransactionsWhole(t *testing.T) {
	const accounts, spacing = 40, 70
	m := formatStore(t, smallCache(t))
	m.fill(1, accounts*spacing*500)
	account := func(i int) []byte { return fmt.Appendf(nil, "key %06d+", i*spacing) }
	for i := range accounts {
		m.put(string(account(i)), "\x00")
	}
	var workers sync.WaitGroup
	for w := range uint64(4) {
		workers.Go(func() {
			for random, round := rand.New(rand.NewPCG(w, 0)), 0; round < 100; round++ {
				from, to := random.IntN(accounts/2), accounts/2+random.IntN(accounts/2)
				err := m.Update(func(tx *metadata.Tx) error {
					tx.AllowRestart()
					a, _ := tx.Get(account(from))
					b, _ := tx.Get(account(to))
					less, more := a[0]-1, b[0]+1
					tx.Put(account(from), []byte{less})
					tx.Put(account(to), []byte{more})
					return nil
				})
				if round%10 == 0 {
					err = errors.Join(err, m.SaveIndex(), m.Read(func(tx *metadata.Tx) error {
						var sum byte
						for i := range accounts {
							value, _ := tx.Get(account(i))
							sum += value[0]
						}
						if sum != 0 {
							return fmt.Errorf("the sum is off by %d", sum)
						}
						return nil
					}))
				}
				if err != nil {
					t.Error(err)
				}
			}
		})
	}
	workers.Wait()
	if stats := m.Stats(); stats.PageReads-stats.LockedPageReads < 400 || stats.IndexRestores > 0 {
		t.Fatalf("%+v", stats)
	}
}

func TestFullIndexFilesystemBoundsMemory(t *testing.T) {
	folder, resize := testenv.Tmpfs(t, 16)
	o := metadata.Options{IndexDir: folder, Memory: 1}
	m := formatOn(t, newShelf(256<<20), 4<<20, o)
	var err error
	for i := 0; err == nil; i++ {
		key, value := fmt.Sprintf("key %06d", i), strings.Repeat("v", 4000)
		if err = m.Update(func(tx *metadata.Tx) error { tx.Put([]byte(key), []byte(value)); return nil }); err == nil {
			m.model[key] = value
		}
		if cached := m.Stats().CachedBytes; cached > 9<<20 {
			t.Fatalf("%d bytes are cached", cached)
		}
	}
	failWith(t, err, metadata.ErrIndexFull, "nearly full", o.IndexDir)
	succeed(t, m.Commit())
	m.verify()

	resize(128)
	for i := range 2500 {
		m.put(fmt.Sprint("more ", i), strings.Repeat("v", 4000))
	}
	m.verify()
	m.unmount()

	// A restoration needs the room too.
	succeed(t, os.RemoveAll(o.IndexDir+"/"+m.uuid(t)))
	resize(16)
	m.options.Memory = 64 << 20
	m.mount()
	m.verify()
	m.unmount()
	m.options.Memory = 1
	failWith(t, m.open(), metadata.ErrIndexFull, "nearly full")
}
