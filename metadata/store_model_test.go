package metadata_test

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ecfs/ecfs/metadata"
)

func TestStoreFollowsModel(t *testing.T) {
	for seed := range uint64(scaled(3, 1)) {
		t.Run(fmt.Sprint("in memory ", seed), func(t *testing.T) {
			inBubble(t, func(t *testing.T) { followModel(t, seed, metadata.Options{}) })
		})
	}
	t.Run("with a small cache", func(t *testing.T) {
		followModel(t, 9, metadata.Options{IndexDir: t.TempDir(), Memory: 1})
	})
}

func followModel(t *testing.T, seed uint64, o metadata.Options) {
	m, random := formatStore(t, o), rand.New(rand.NewPCG(seed, 1))
	for range scaled(250, 60) {
		switch draw := random.IntN(100); {
		case draw < 50:
			succeed(t, m.churn(random, 1+random.IntN(300), 8000, 100))
		case draw < 54:
			succeed(t, m.churn(random, 4, 8000, metadata.MaxValue/2))
		case draw < 57:
			m.deleteRange(fmt.Sprintf("key 00%d", random.IntN(8)))
		case draw < 75:
			succeed(t, m.Commit())
		case draw < 78:
			succeed(t, m.Checkpoint())
		case draw < 81:
			m.remount()
			m.verify()
		case draw < 84:
			succeed(t, m.Commit())
			m.crash()
			m.mount()
			m.verify()
		default:
			m.probe(random)
		}
	}
	m.unmount()
	succeed(t, m.open())
	m.verify()
	if used, want := m.usedChunks(), m.Stats().Sets*fixtureCopies; used != want {
		t.Fatalf("%d chunks are in use, want %d", used, want)
	}
}

func TestEverythingAtOnce(t *testing.T) {
	m := formatStore(t, smallCache(t))
	m.fill(1, 600<<10)
	var writers, upkeep sync.WaitGroup
	var done atomic.Bool
	report := func(err error) {
		if err != nil {
			t.Error(err)
		}
	}
	for w := range uint64(3) {
		writers.Go(func() {
			for random, i := rand.New(rand.NewPCG(w, 0)), 0; i < scaled(120, 30); i++ {
				report(m.churn(random, 10, 2000, 400))
				if i%10 == 0 {
					report(m.Commit())
				}
			}
		})
	}
	for _, job := range []func() error{
		m.Checkpoint,
		func() error {
			m.Stats()
			m.Reserve()
			return m.View(func(tx *metadata.Tx) error {
				key := fmt.Sprintf("key %06d", rand.IntN(2000))
				if value, _ := tx.Get([]byte(key)); string(value) != m.model[key] {
					return fmt.Errorf("%q has the wrong value", key)
				}
				return nil
			})
		},
		func() error {
			found, err := m.Scrub(context.Background(), true)
			if len(found.BadBlocks) > 0 {
				t.Errorf("the scrub found %+v", found)
			}
			return err
		},
	} {
		upkeep.Go(func() {
			for !done.Load() {
				report(job())
				time.Sleep(5 * time.Millisecond) // leaves the writers most of the processor
			}
		})
	}
	writers.Wait()
	done.Store(true)
	upkeep.Wait()
	m.expectRestores(0)
	succeed(t, m.Commit())
	m.crash()
	m.mount()
	m.verify()
}

// deleteRange deletes with the store's own slices as arguments, as callers do.
func (m *mounted) deleteRange(prefix string) {
	succeed(m.t, m.Update(func(tx *metadata.Tx) error {
		for {
			k, _, ok := tx.Ceiling([]byte(prefix))
			if !ok || !strings.HasPrefix(string(k), prefix) {
				return nil
			}
			tx.Delete(k)
		}
	}))
	maps.DeleteFunc(m.model, func(key, _ string) bool { return strings.HasPrefix(key, prefix) })
}

// probe compares each kind of look-up with the model.
func (m *mounted) probe(random *rand.Rand) {
	keys := slices.Sorted(maps.Keys(m.model))
	expect := func(what, key string, i int, k, v []byte, ok bool) {
		if want := i >= 0 && i < len(keys); ok != want || ok && (string(k) != keys[i] || string(v) != m.model[keys[i]]) {
			m.t.Errorf("%s(%q) = %q, %v", what, key, k, ok)
		}
	}
	succeed(m.t, m.View(func(tx *metadata.Tx) error {
		for range 40 {
			key := fmt.Sprintf("key %06d", random.IntN(8100))[:6+random.IntN(5)]
			i, found := slices.BinarySearch(keys, key)
			if v, ok := tx.Get([]byte(key)); ok != found || string(v) != m.model[key] {
				m.t.Errorf("Get(%q) is wrong", key)
			}
			k, v, ok := tx.Ceiling([]byte(key))
			expect("Ceiling", key, i, k, v, ok)
			if k, v, ok = tx.Floor([]byte(key)); found {
				expect("Floor", key, i, k, v, ok)
			} else {
				expect("Floor", key, i-1, k, v, ok)
			}
			prefix := key[:min(len(key), 8)]
			tx.Scan([]byte(key), []byte(prefix), func(k, v []byte) bool {
				expect("Scan", key, i, k, v, strings.HasPrefix(string(k), prefix))
				i++
				return true
			})
			if i < len(keys) && strings.HasPrefix(keys[i], prefix) {
				m.t.Errorf("Scan(%q, %q) stopped before %q", key, prefix, keys[i])
			}
		}
		return nil
	}))
}
