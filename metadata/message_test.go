package metadata

import (
	"errors"
	"testing"

	"github.com/ecfs/ecfs/metadata/internal/entry"
	"github.com/ecfs/ecfs/metadata/internal/log"
	"github.com/ecfs/ecfs/metadata/internal/pages"
)

func firstCommit() []byte {
	put := entry.AppendPut(nil, []byte("key"), []byte("value"))
	h := messageHeader{kind: messageCommit, sequence: 1}
	h.totals.Add(put)
	return append(entry.AppendDelete(h.start(nil), []byte("gone")), put...)
}

func replayOne(message []byte) (*replayer, error) {
	r := &replayer{store: &Store{}, tables: newTables(pages.New(0), nil, 0)}
	return r, r.apply(message)
}

func TestReplayChecksEachCommit(t *testing.T) {
	if r, err := replayOne(firstCommit()); err != nil || !r.exact {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		offset int
		want   error
	}{
		"version": {0, log.ErrUnknownFormat}, "kind": {1, log.ErrUnknownFormat},
		"sequence": {2, ErrDamaged}, "count": {10, ErrDamaged}, "digest": {18, ErrDamaged},
		"key length": {27, ErrDamaged}, "value": {len(firstCommit()) - 1, ErrDamaged},
	} {
		message := firstCommit()
		message[c.offset] ^= 0x40
		if _, err := replayOne(message); !errors.Is(err, c.want) {
			t.Errorf("with a wrong %s: got %v, want %v", name, err, c.want)
		}
	}
}

func FuzzMessage(f *testing.F) {
	f.Add(firstCommit())
	f.Add(messageHeader{kind: messageCheckpointEnd, sequence: 3}.start(nil))
	f.Fuzz(func(t *testing.T, message []byte) {
		if r, err := replayOne(message); err == nil && r.exact && r.tables.totals() != r.last.totals {
			t.Fatal("a commit with wrong totals was accepted")
		}
	})
}
