// Package control carries commands to a mount's daemon.
//
// A connection holds one call. Each message is a frame:
//
//	0                      4
//	| length, little-endian | that many bytes of JSON
//
// The client sends one request. The daemon answers with a frame that accepts it,
// any number that report progress, and a last one with the result or the error.
package control

import (
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
)

const (
	// Room for 128 disks with long paths.
	requestBytesMax = 1 << 20
	// Room for a thousand damaged files with long, escaped paths.
	replyBytesMax = 64 << 20
)

type request struct {
	Method    string          `json:"method"`
	Arguments json.RawMessage `json:"arguments"`
}

type reply struct {
	Progress json.RawMessage `json:"progress,omitempty"`
	Done     bool            `json:"done,omitempty"`
	Result   json.RawMessage `json:"result,omitempty"`
	Error    *exit.Report    `json:"error,omitempty"`
}

func writeFrame[M request | reply](w io.Writer, message M, limit int) error {
	body, err := json.Marshal(message)
	if err != nil {
		return err
	}
	if len(body) > limit {
		return tooLong(int64(len(body)), limit)
	}
	_, err = w.Write(append(binary.LittleEndian.AppendUint32(nil, uint32(len(body))), body...))
	return err
}

func readFrame[M request | reply](r io.Reader, limit int) (message M, err error) {
	var header [4]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return message, err
	}
	length := int64(binary.LittleEndian.Uint32(header[:]))
	if length > int64(limit) {
		return message, tooLong(length, limit)
	}
	// The buffer grows with what arrives, not with what is claimed.
	body, err := io.ReadAll(io.LimitReader(r, length))
	if err != nil {
		return message, err
	}
	if int64(len(body)) < length {
		return message, io.ErrUnexpectedEOF
	}
	if err := json.Unmarshal(body, &message); err != nil {
		return message, fmt.Errorf("malformed control message: %w", err)
	}
	return message, nil
}

func tooLong(length int64, limit int) error {
	return fmt.Errorf("a control message of %d bytes is over the limit of %d", length, limit)
}

// Path is a file name that crosses the socket intact, even if it is not UTF-8.
type Path string

// MarshalText encodes the name in base64.
func (p Path) MarshalText() ([]byte, error) {
	return base64.StdEncoding.AppendEncode(nil, []byte(p)), nil
}

// UnmarshalText undoes MarshalText.
func (p *Path) UnmarshalText(encoded []byte) error {
	name, err := base64.StdEncoding.AppendDecode(nil, encoded)
	*p = Path(name)
	return err
}
