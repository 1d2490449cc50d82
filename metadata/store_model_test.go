package metadata_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/metadata"
)

func TestStoreFollowsModel(t *testing.T) {
	for seed := range uint64(3) {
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
	for range 250 {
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
	m.remount()
	m.verify()
	if used, want := m.usedChunks(), m.Stats().Sets*fixtureCopies; used != want {
		t.Fatalf("%d chunks are in use, want %d", used, want)
	}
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
