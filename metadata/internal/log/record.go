package log

import (
	"encoding/binary"
	"fmt"

	"github.com/zeebo/xxh3"
)

// Every block stands alone, so that one record can be pieced together from
// several damaged copies:
//
//	0       8                     12                16
//	| XXH3 | record's first block | record's blocks | body...
//
// The hash covers the rest of the block. Its seed is the span's nonce plus the
// block's number, so a stale or misdirected block never passes. The bodies of a
// record's blocks, joined, are:
//
//	0         1      2          4        8              16
//	| version | kind | reserved | length | chain before | payload... | zeros
const (
	blockBytes        = 4096
	blockHeaderBytes  = 16
	bodyBytes         = blockBytes - blockHeaderBytes
	recordHeaderBytes = 16
	recordVersion     = 1
)

type kind byte

const (
	kindFinal    kind = 1 // a whole message, or its last fragment
	kindFragment kind = 2 // the message goes on in the next record
	kindRoot     kind = 3 // outside the chain; replay passes over it
)

type record struct {
	kind    kind
	before  uint64
	payload []byte
}

// after returns the chain's value once the record is added to it.
func (r record) after() uint64 {
	if r.kind == kindRoot {
		return r.before
	}
	return xxh3.HashSeed(r.payload, r.before)
}

func blocksFor(payloadBytes int) uint32 {
	return uint32((recordHeaderBytes + payloadBytes + bodyBytes - 1) / bodyBytes)
}

func payloadIn(blocks uint32) int { return int(blocks)*bodyBytes - recordHeaderBytes }

func blockAt(blocks []byte, i uint32) []byte { return blocks[int(i)*blockBytes:][:blockBytes] }

func blockSum(block []byte, nonce uint64, number uint32) uint64 {
	return xxh3.HashSeed(block[8:], nonce+uint64(number))
}

func sealBlock(block []byte, nonce uint64, number uint32) {
	binary.LittleEndian.PutUint64(block, blockSum(block, nonce, number))
}

func validBlock(block []byte, nonce uint64, number uint32) bool {
	return binary.LittleEndian.Uint64(block) == blockSum(block, nonce, number)
}

// extentOf returns where the record that a valid block belongs to lies.
func extentOf(block []byte) (first, blocks uint32) {
	return binary.LittleEndian.Uint32(block[8:]), binary.LittleEndian.Uint32(block[12:])
}

// encode fills blocksFor(len(r.payload)) blocks, to be written from block first on.
func (r record) encode(blocks []byte, nonce uint64, first uint32) {
	count, rest := blocksFor(len(r.payload)), r.payload
	for i := range count {
		block := blockAt(blocks, i)
		binary.LittleEndian.PutUint32(block[8:], first)
		binary.LittleEndian.PutUint32(block[12:], count)
		body := block[blockHeaderBytes:]
		if i == 0 {
			body[0], body[1], body[2], body[3] = recordVersion, byte(r.kind), 0, 0
			binary.LittleEndian.PutUint32(body[4:], uint32(len(r.payload)))
			binary.LittleEndian.PutUint64(body[8:], r.before)
			body = body[recordHeaderBytes:]
		}
		n := copy(body, rest)
		clear(body[n:])
		rest = rest[n:]
		sealBlock(block, nonce, first+i)
	}
}

// decodeRecord parses the joined bodies of a record's blocks.
func decodeRecord(bodies []byte) (record, error) {
	if len(bodies) < recordHeaderBytes {
		return record{}, fmt.Errorf("%w: a record has no header", ErrDamaged)
	}
	r := record{kind: kind(bodies[1]), before: binary.LittleEndian.Uint64(bodies[8:])}
	flags := binary.LittleEndian.Uint16(bodies[2:])
	if bodies[0] != recordVersion || r.kind < kindFinal || r.kind > kindRoot || flags != 0 {
		return record{}, fmt.Errorf("%w: a log record of version %d, kind %d, flags %#x", ErrUnknownFormat, bodies[0], r.kind, flags)
	}
	length := binary.LittleEndian.Uint32(bodies[4:])
	if uint64(length) > uint64(len(bodies)-recordHeaderBytes) {
		return record{}, fmt.Errorf("%w: a record is longer than its blocks", ErrDamaged)
	}
	r.payload = bodies[recordHeaderBytes:][:length]
	return r, nil
}
