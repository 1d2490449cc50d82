package metadata

import (
	"encoding/binary"
	"fmt"

	"github.com/ecfs/ecfs/metadata/internal/entry"
	"github.com/ecfs/ecfs/metadata/internal/log"
)

// A messageHeader starts each message of the journal and the checkpoint.
//
//	0         1      2          10     18       26
//	| version | kind | sequence | keys | digest | entries...
type messageHeader struct {
	kind     messageKind
	sequence uint64       // of a commit
	totals   entry.Totals // of the whole store after that commit
}

type messageKind byte

const (
	messageCommit messageKind = 1
	// Part of a checkpoint. Its entries were read at different times, so its
	// sequence and totals are zero.
	messageEntries messageKind = 2
	// The end of a checkpoint. It names the commit from which replay is exact.
	messageCheckpointEnd messageKind = 3
)

const (
	messageVersion     = 1
	messageHeaderBytes = 26
)

func (h messageHeader) put(message []byte) {
	message[0], message[1] = messageVersion, byte(h.kind)
	binary.LittleEndian.PutUint64(message[2:], h.sequence)
	binary.LittleEndian.PutUint64(message[10:], h.totals.Keys)
	binary.LittleEndian.PutUint64(message[18:], h.totals.Digest)
}

// start returns a message with no entries yet, in buffer.
func (h messageHeader) start(buffer []byte) []byte {
	message := append(buffer[:0], make([]byte, messageHeaderBytes)...)
	h.put(message)
	return message
}

// parseMessage checks a whole message, so that none is ever applied in part.
func parseMessage(message []byte) (h messageHeader, entries []byte, err error) {
	if len(message) < messageHeaderBytes {
		return h, nil, fmt.Errorf("%w: a message has no header", ErrDamaged)
	}
	h.kind, h.sequence = messageKind(message[1]), binary.LittleEndian.Uint64(message[2:])
	h.totals = entry.Totals{Keys: binary.LittleEndian.Uint64(message[10:]), Digest: binary.LittleEndian.Uint64(message[18:])}
	if message[0] != messageVersion || h.kind < messageCommit || h.kind > messageCheckpointEnd {
		return h, nil, fmt.Errorf("%w: a message of version %d, kind %d", log.ErrUnknownFormat, message[0], h.kind)
	}
	entries = message[messageHeaderBytes:]
	for rest := entries; len(rest) > 0; {
		e, err := entry.Parse(rest)
		if err != nil {
			return h, nil, fmt.Errorf("%w: %w", ErrDamaged, err)
		}
		rest = rest[len(e):]
	}
	return h, entries, nil
}
