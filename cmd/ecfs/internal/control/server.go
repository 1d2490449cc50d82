package control

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"os"
	"sync"
	"time"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
)

const (
	// Other users get few connections, so that they cannot use up the daemon's files or memory.
	untrustedMax = 16
	// A caller that stops reading or writing for this long is dropped.
	transferTimeout = 10 * time.Second
)

// Server answers calls on a socket.
type Server struct {
	listener  *net.UnixListener
	mux       Mux
	untrusted chan struct{}
	closing   context.Context
	close     context.CancelFunc
	calls     sync.WaitGroup
}

// Serve starts answering at an address.
func Serve(address string, mux Mux) (*Server, error) {
	listener, err := listen(address)
	if err != nil {
		return nil, err
	}
	s := &Server{listener: listener, mux: mux, untrusted: make(chan struct{}, untrustedMax)}
	s.closing, s.close = context.WithCancel(context.Background())
	s.calls.Go(s.accept)
	return s, nil
}

// Interrupt ends the context of each call, running or to come.
func (s *Server) Interrupt() { s.close() }

// Close stops listening, interrupts the calls, and waits for their answers to go out or for ctx to end.
func (s *Server) Close(ctx context.Context) {
	s.Interrupt()
	_ = s.listener.Close()
	answered := make(chan struct{})
	go func() {
		s.calls.Wait()
		close(answered)
	}()
	select {
	case <-answered:
	case <-ctx.Done():
	}
}

func (s *Server) accept() {
	for {
		conn, err := s.listener.AcceptUnix()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			time.Sleep(100 * time.Millisecond) // Out of files; some will be closed.
			continue
		}
		peer, err := peerOf(conn)
		if err == nil && (peer.Uid == 0 || int(peer.Uid) == os.Geteuid()) {
			s.calls.Go(func() { s.answer(conn, true) })
			continue
		}
		select {
		case s.untrusted <- struct{}{}:
			s.calls.Go(func() {
				s.answer(conn, false)
				<-s.untrusted
			})
		default:
			_ = conn.Close()
		}
	}
}

func (s *Server) answer(conn net.Conn, trusted bool) {
	defer conn.Close()
	ctx, callerGone := context.WithCancel(s.closing)
	defer callerGone()
	send := func(answer reply) {
		_ = conn.SetWriteDeadline(time.Now().Add(transferTimeout))
		if writeFrame(conn, answer, replyBytesMax) != nil {
			_ = conn.Close() // Part of a frame may have gone out.
		}
	}

	_ = conn.SetReadDeadline(time.Now().Add(transferTimeout))
	r, err := readFrame[request](conn, requestBytesMax)
	if err != nil {
		send(reply{Done: true, Error: exit.ReportOf(err)})
		return
	}
	_ = conn.SetReadDeadline(time.Time{})
	go func() {
		_, _ = conn.Read(make([]byte, 1))
		callerGone()
	}()
	send(reply{})
	result, err := s.mux.dispatch(ctx, r, Call[json.RawMessage]{
		Trusted:  trusted,
		Progress: func(report json.RawMessage) { send(reply{Progress: report}) },
	})
	send(reply{Done: true, Result: result, Error: exit.ReportOf(err)})
}
