package entry

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestBatchKeepsTheLastChangeOfEachKey(t *testing.T) {
	put := func(key, value string) []byte { return AppendPut(nil, []byte(key), []byte(value)) }
	var b Batch
	for _, e := range [][]byte{
		put("a", "1"), put("b", "1"), put("a", "2"), put("c", ""), put("b", "longer"), AppendDelete(nil, []byte("c")),
	} {
		b.Add(e)
	}
	want := bytes.Join([][]byte{put("a", "2"), AppendDelete(nil, []byte("c")), put("b", "longer")}, nil)
	if got := b.AppendTo(nil); !bytes.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
	b.Reset()
	b.Add(put("b", "new"))
	if got := b.AppendTo(nil); !bytes.Equal(got, put("b", "new")) {
		t.Fatalf("after Reset: %q", got)
	}
}

func TestBatchFollowsAMap(t *testing.T) {
	var b Batch
	random := rand.New(rand.NewPCG(1, 1))
	for range 50 {
		want, got := map[string]string{}, map[string]string{}
		for range random.IntN(3000) {
			key, value := fmt.Sprint(random.IntN(2000)), strings.Repeat(fmt.Sprint(random.IntN(10)), random.IntN(3))
			want[key] = value
			b.Add(AppendPut(nil, []byte(key), []byte(value)))
		}
		entries := 0
		for run := b.AppendTo(nil); len(run) > 0; run, entries = run[len(At(run)):], entries+1 {
			got[string(At(run).Key())] = string(At(run).Value())
		}
		if b.Reset(); !maps.Equal(got, want) || entries != len(want) || slices.Max(b.table) > 0 {
			t.Fatalf("%d entries for %d keys", entries, len(want))
		}
	}
}

func TestRewritingOneKeyTakesBoundedMemory(t *testing.T) {
	var b Batch
	var last []byte
	for i := range 10_000 {
		last = AppendPut(nil, []byte("key"), make([]byte, 100+i%7))
		b.Add(last)
	}
	if !bytes.Equal(b.AppendTo(nil), last) || b.Size() != len(last) || len(b.run) > 2*deadSlack {
		t.Fatalf("%d bytes are held for %d", len(b.run), b.Size())
	}
}

func FuzzParse(f *testing.F) {
	f.Add(AppendPut(nil, []byte("key"), []byte("value")))
	f.Add(AppendDelete(nil, []byte("key")))
	f.Add([]byte{0, 0, 0xFE, 0xFF, 0xFF, 0xFF})
	f.Fuzz(func(t *testing.T, run []byte) {
		e, err := Parse(run)
		if err != nil {
			return
		}
		again := AppendPut(nil, e.Key(), e.Value())
		if e.Deletes() {
			again = AppendDelete(nil, e.Key())
		}
		if !bytes.HasPrefix(run, again) {
			t.Fatalf("%q was read as %q", run, again)
		}
	})
}
