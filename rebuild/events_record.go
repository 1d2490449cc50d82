package rebuild

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ecfs/ecfs/rebuild/internal/records"
)

// An event's record holds four texts, each after its 2-byte length:
//
//	0         1         9
//	| version | seconds | name | message | disk | job |
func (e Event) encode() []byte {
	b := records.EncodeNumbers(e.Time.Unix())
	for _, text := range []string{e.Name, e.Message, e.Disk, string(e.Job)} {
		if len(text) > longestEventText {
			text = strings.ToValidUTF8(text[:longestEventText], "")
		}
		b = append(binary.LittleEndian.AppendUint16(b, uint16(len(text))), text...)
	}
	return b
}

func decodeEvent(b []byte) (Event, error) {
	const head = 9
	cutShort := errors.New("the event is cut short")
	if len(b) < head {
		return Event{}, cutShort
	}
	when, err := records.DecodeNumbers(b[:head])
	if err != nil {
		return Event{}, err
	}
	var texts [4]string
	b = b[head:]
	for i := range texts {
		if len(b) < 2 || len(b)-2 < int(binary.LittleEndian.Uint16(b)) {
			return Event{}, cutShort
		}
		end := 2 + int(binary.LittleEndian.Uint16(b))
		texts[i], b = string(b[2:end]), b[end:]
	}
	if len(b) > 0 || when[0] < 0 || when[0] > records.LatestTime {
		return Event{}, fmt.Errorf("the event has the time %d and %d bytes too many", when[0], len(b))
	}
	return Event{Time: time.Unix(when[0], 0), Name: texts[0], Message: texts[1], Disk: texts[2], Job: JobKind(texts[3])}, nil
}
