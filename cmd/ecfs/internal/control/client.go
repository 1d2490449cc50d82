package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// A daemon accepts a call without touching its disks, so this long a silence means that it is stuck.
const acceptTimeout = 10 * time.Second

// ErrHungUp means that the daemon took a call and never answered it, as when it is killed.
var ErrHungUp = errors.New("the daemon hung up before it answered")

// Client reaches the daemon at an address, provided that root or Owner runs it.
type Client struct {
	Address string
	Owner   uint32
}

func (c Client) send(ctx context.Context, r request, progress func(json.RawMessage)) (json.RawMessage, error) {
	conn, err := dial(ctx, c.Address, c.Owner)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	_ = conn.SetDeadline(time.Now().Add(acceptTimeout))
	err = writeFrame(conn, r, requestBytesMax)
	for err == nil {
		var answer reply
		if answer, err = readFrame[reply](conn, replyBytesMax); answer.Done {
			return answer.Result, answer.Error.Err()
		}
		_ = conn.SetDeadline(time.Time{})
		if answer.Progress != nil {
			progress(answer.Progress)
		}
	}
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, fmt.Errorf("the daemon did not answer in %v", acceptTimeout)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, unix.ECONNRESET), errors.Is(err, unix.EPIPE):
		return nil, ErrHungUp
	}
	return nil, err
}
