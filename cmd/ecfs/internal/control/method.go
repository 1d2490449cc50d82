package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
)

// None stands for no arguments, no result or no progress.
type None struct{}

// Method names a call with arguments A, result R and progress reports P.
type Method[A, R, P any] struct {
	Name string
	// Public methods change nothing, and any user may call them.
	Public bool
}

// Call is what a handler knows of its call beyond the arguments.
type Call[P any] struct {
	// Trusted is whether the caller is root or the daemon's own user.
	Trusted bool
	// Progress reports to the caller. It is not safe for concurrent use.
	Progress func(P)
}

// Endpoint runs calls: a Client in a daemon, a Mux in this process.
type Endpoint interface {
	send(ctx context.Context, r request, progress func(json.RawMessage)) (json.RawMessage, error)
}

// Call runs the method and waits for it. A result may come beside an error. progress may be nil.
func (m Method[A, R, P]) Call(ctx context.Context, to Endpoint, arguments A, progress func(P)) (result R, err error) {
	encoded, err := json.Marshal(arguments)
	if err != nil {
		return result, err
	}
	answer, err := to.send(ctx, request{Method: m.Name, Arguments: encoded}, func(message json.RawMessage) {
		var report P
		if progress != nil && json.Unmarshal(message, &report) == nil {
			progress(report)
		}
	})
	if answer != nil {
		if decodeErr := json.Unmarshal(answer, &result); err == nil {
			err = decodeErr
		}
	}
	return result, err
}

// Handle makes mux answer the method. The handler's context ends when the caller goes away.
func (m Method[A, R, P]) Handle(mux Mux, handle func(context.Context, A, Call[P]) (R, error)) {
	mux[m.Name] = func(ctx context.Context, encoded json.RawMessage, call Call[json.RawMessage]) (json.RawMessage, error) {
		if !call.Trusted && !m.Public {
			return nil, errNotPermitted
		}
		var arguments A
		if err := json.Unmarshal(encoded, &arguments); err != nil {
			return nil, fmt.Errorf("malformed arguments of %s: %w", m.Name, err)
		}
		result, err := handle(ctx, arguments, Call[P]{Trusted: call.Trusted, Progress: func(report P) {
			if message, err := json.Marshal(text.ValidThroughout(report)); err == nil {
				call.Progress(message)
			}
		}})
		answer, encodeErr := json.Marshal(text.ValidThroughout(result))
		if err == nil {
			err = encodeErr
		}
		return answer, err
	}
}

var errNotPermitted = errors.New("permission denied: only root and the user who mounted the array may do this")

// Handler answers one method.
type Handler func(context.Context, json.RawMessage, Call[json.RawMessage]) (json.RawMessage, error)

// Mux holds the handlers of methods, by name.
type Mux map[string]Handler

func (m Mux) send(ctx context.Context, r request, progress func(json.RawMessage)) (json.RawMessage, error) {
	return m.dispatch(ctx, r, Call[json.RawMessage]{Trusted: true, Progress: progress})
}

func (m Mux) dispatch(ctx context.Context, r request, call Call[json.RawMessage]) (json.RawMessage, error) {
	handler, known := m[r.Method]
	if !known {
		return nil, exit.Advise(fmt.Errorf("the daemon does not know the command %.40q", r.Method),
			"If ecfs was upgraded, unmount and mount again.")
	}
	return handler(ctx, r.Arguments, call)
}

// Around returns a mux that runs each of m's handlers through wrap.
func (m Mux) Around(wrap func(handle func() error) error) Mux {
	wrapped := make(Mux, len(m))
	for name, handler := range m {
		wrapped[name] = func(ctx context.Context, arguments json.RawMessage, call Call[json.RawMessage]) (result json.RawMessage, err error) {
			err = wrap(func() (err error) {
				result, err = handler(ctx, arguments, call)
				return err
			})
			return result, err
		}
	}
	return wrapped
}
