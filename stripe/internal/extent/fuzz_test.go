package extent

import (
	"bytes"
	"testing"

	"github.com/ecfs/ecfs/stripe/internal/keys"
)

func FuzzExtentRecords(f *testing.F) {
	var key keys.Buffer
	e := Extent{FileOffset: 5, Length: 100, Segment: 300, Offset: 4096}
	f.Add(bytes.Clone(key.Extent(2, 5)), e.appendTo(nil))
	f.Add(bytes.Clone(ReferenceKey(&key, 2, e)), []byte{100, 0, 0, 0})
	f.Fuzz(func(t *testing.T, key, value []byte) {
		if e, ok := Decode(key, value); ok && (e.Length <= 0 || e.FileOffset < 0 || e.End() <= e.FileOffset) {
			t.Fatalf("accepted the extent %+v", e)
		}
		if r, ok := DecodeReference(key, value); ok && r.Length <= 0 {
			t.Fatalf("accepted the reference %+v", r)
		}
		if sh, ok := decodeShare(key, value); ok && sh.To <= sh.From {
			t.Fatalf("accepted the share %+v", sh)
		}
	})
}
