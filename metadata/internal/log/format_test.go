package log

import (
	"bytes"
	"encoding/hex"
	"errors"
	"testing"

	"github.com/ecfs/ecfs/array"
)

const testSetBlocks = 64

func sampleSpan() span {
	return span{serial: 2, nonce: 3, start: 4, end: 9, first: 5, last: 6, chunks: []array.Chunk{{Disk: 1, Index: 7}, {Disk: 2, Index: 8}}}
}

func TestEncodingIsFrozen(t *testing.T) {
	const wantAnchor = "0101" + "05000000" + "0200000000000000" + "0300000000000000" + "0400000009000000" +
		"0500000000000000" + "0600000000000000" + "02000000" + "010007000000" + "020008000000"
	if got := hex.EncodeToString(anchor{true, 5, sampleSpan()}.encode()); got != wantAnchor {
		t.Errorf("the anchor is %s", got)
	}
	const wantBlock = "284613a70be7e52c" + "0400000001000000" + "01010000" + "02000000" + "0500000000000000" + "6869" + "0000"
	block := bytes.Repeat([]byte{0xFF}, blockBytes)
	record{kindFinal, 5, []byte("hi")}.encode(block, 3, 4)
	if got := hex.EncodeToString(block[:36]); got != wantBlock {
		t.Errorf("the block starts with %s", got)
	}
}

func TestBlockIsValidOnlyWhereItWasWritten(t *testing.T) {
	block := make([]byte, blockBytes)
	record{kindFinal, 5, []byte("hi")}.encode(block, 1000, 4)
	if !validBlock(block, 1000, 4) || validBlock(block, 1000, 5) || validBlock(block, 2000, 4) {
		t.Fatal("a block's checksum ignores its place")
	}
}

func TestUnknownFormatsAreRefusedByName(t *testing.T) {
	for offset := range 2 {
		encoded := anchor{true, 5, sampleSpan()}.encode()
		encoded[offset] |= 0x40
		if _, err := decodeAnchor(encoded, testSetBlocks); !errors.Is(err, ErrUnknownFormat) {
			t.Errorf("anchor byte %d: %v", offset, err)
		}
	}
	for offset := range 4 {
		block := make([]byte, blockBytes)
		record{kindFinal, 5, nil}.encode(block, 3, 4)
		block[blockHeaderBytes+offset] |= 0x40
		if _, err := decodeRecord(block[blockHeaderBytes:]); !errors.Is(err, ErrUnknownFormat) {
			t.Errorf("record byte %d: %v", offset, err)
		}
	}
}

func FuzzAnchor(f *testing.F) {
	f.Add(anchor{true, 5, sampleSpan()}.encode())
	f.Fuzz(func(t *testing.T, encoded []byte) {
		if a, err := decodeAnchor(encoded, testSetBlocks); err == nil && !bytes.Equal(a.encode(), encoded) {
			t.Fatalf("%x became %+v", encoded, a)
		}
	})
}

func FuzzRoot(f *testing.F) {
	f.Add(encodeRoot([]span{sampleSpan()}, []span{sampleSpan(), sampleSpan()}))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		if l, err := decodeRoot(encoded, testSetBlocks); err == nil && !bytes.Equal(encodeRoot(l.checkpoint, l.journal), encoded) {
			t.Fatalf("%x became %+v", encoded, l)
		}
	})
}

// FuzzBlocks replays blocks whose checksums are good and whose headers are not.
func FuzzBlocks(f *testing.F) {
	blocks := make([]byte, 2*blockBytes)
	r := record{kindFinal, 0, make([]byte, 5000)}
	r.encode(blocks, 0, 0)
	f.Add(blocks[:32], blocks[blockBytes:][:32], r.after())
	f.Fuzz(func(t *testing.T, first, second []byte, last uint64) {
		s := span{end: 2, last: last, found: make([]byte, 2*blockBytes)}
		copy(blockAt(s.found, 0), first)
		copy(blockAt(s.found, 1), second)
		err := (&Log{setBlocks: 2}).messages([]span{s}, func(message []byte) error {
			if len(message) > payloadIn(2) {
				t.Fatalf("two blocks gave %d bytes", len(message))
			}
			return nil
		})
		if err != nil && !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrUnknownFormat) {
			t.Fatal(err)
		}
	})
}
