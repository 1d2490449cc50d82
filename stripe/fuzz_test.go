package stripe

import (
	"bytes"
	"testing"

	"github.com/ecfs/ecfs/placement"
)

func FuzzSegmentRecord(f *testing.F) {
	const chunk = 1 << 20
	parsed, err := placement.NewProfile("ufp:1,2+1", "", 0, chunk)
	if err != nil {
		f.Fatal(err)
	}
	p, err := newProfile(1, parsed, nil, chunk)
	if err != nil {
		f.Fatal(err)
	}
	seed := record{profile: 1, chunkSize: chunk, stripes: 3, sealed: true}
	for column := range p.columns {
		seed.slots = append(seed.slots, slotRecord{origin: column, holds: ringOfTables(column, p), missing: column == 1})
	}
	f.Add(seed.encode())
	f.Fuzz(func(t *testing.T, value []byte) {
		r, err := decodeRecord(value)
		if err != nil || r.fits(p) != nil {
			return
		}
		again := newSegment(1, p, r).record(r.sealed)
		if again.profile, again.chunkSize = r.profile, r.chunkSize; !bytes.Equal(again.encode(), value) {
			t.Fatalf("%x came back as %x", value, again.encode())
		}
	})
}

func FuzzExtentRecords(f *testing.F) {
	var key keyBuffer
	e := Extent{FileOffset: 5, Length: 100, Segment: 300, Offset: 4096}
	f.Add(bytes.Clone(key.extent(2, 5)), e.appendTo(nil))
	f.Add(bytes.Clone(key.reference(2, e)), []byte{100, 0, 0, 0})
	f.Fuzz(func(t *testing.T, key, value []byte) {
		if e, ok := decodeExtent(key, value); ok && (e.Length <= 0 || e.FileOffset < 0 || e.end() <= e.FileOffset) {
			t.Fatalf("accepted the extent %+v", e)
		}
		if r, ok := decodeReference(key, value); ok && r.Length <= 0 {
			t.Fatalf("accepted the reference %+v", r)
		}
		if sh, ok := decodeShare(key, value); ok && sh.To <= sh.From {
			t.Fatalf("accepted the share %+v", sh)
		}
	})
}
