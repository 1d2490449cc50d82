package segment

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
	p, err := NewProfile(1, parsed, nil, chunk)
	if err != nil {
		f.Fatal(err)
	}
	seed := Record{Profile: 1, ChunkSize: chunk, Stripes: 3, Sealed: true}
	for column := range p.Columns {
		seed.Slots = append(seed.Slots, SlotRecord{Origin: column, Holds: RingOfTables(column, p), Missing: column == 1})
	}
	f.Add(seed.encode())
	f.Fuzz(func(t *testing.T, value []byte) {
		r, err := DecodeRecord(value)
		if err != nil || r.Fits(p) != nil {
			return
		}
		again := New(1, p, r).Record(r.Sealed)
		if again.Profile, again.ChunkSize = r.Profile, r.ChunkSize; !bytes.Equal(again.encode(), value) {
			t.Fatalf("%x came back as %x", value, again.encode())
		}
	})
}
