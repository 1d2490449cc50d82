package control

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"errors"
	"net"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
)

var (
	echo  = Method[Path, Path, int]{Name: "echo"}
	whoIs = Method[None, bool, None]{Name: "who", Public: true}
)

func testMux() Mux {
	mux := Mux{}
	echo.Handle(mux, func(_ context.Context, path Path, call Call[int]) (Path, error) {
		call.Progress(1)
		call.Progress(2)
		return path, exit.With(exit.Damaged, exit.Advise(errors.New("partly"), "Retry."))
	})
	whoIs.Handle(mux, func(_ context.Context, _ None, call Call[None]) (bool, error) { return call.Trusted, nil })
	return mux
}

func newClient() Client {
	return Client{Address: Address("ecfs:test-"+rand.Text(), 1), Owner: uint32(os.Geteuid())}
}

func serve(t *testing.T, client Client, mux Mux) Client {
	server, err := Serve(client.Address, mux)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { server.Close(context.Background()) })
	return client
}

func TestCallsAreAlikeInAndOutOfProcess(t *testing.T) {
	for name, endpoint := range map[string]Endpoint{"daemon": serve(t, newClient(), testMux()), "offline": testMux()} {
		var reports []int
		got, err := echo.Call(t.Context(), endpoint, "/dev/\xff \n", func(n int) { reports = append(reports, n) })
		if got != "/dev/\xff \n" || !slices.Equal(reports, []int{1, 2}) {
			t.Errorf("%s: got %q after %v", name, got, reports)
		}
		if report := exit.ReportOf(err); *report != (exit.Report{Message: "partly", Advice: "Retry.", Code: exit.Damaged}) {
			t.Errorf("%s: the error arrived as %+v", name, report)
		}
	}
}

func TestLeavingEndsTheHandler(t *testing.T) {
	mux, ended := Mux{}, make(chan struct{})
	echo.Handle(mux, func(ctx context.Context, _ Path, call Call[int]) (Path, error) {
		call.Progress(0)
		<-ctx.Done()
		close(ended)
		return "", ctx.Err()
	})
	ctx, leave := context.WithCancel(t.Context())
	if _, err := echo.Call(ctx, serve(t, newClient(), mux), "", func(int) { leave() }); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	<-ended
}

func TestUntrustedCallersGetOnlyPublicMethods(t *testing.T) {
	stranger := Call[json.RawMessage]{}
	if _, err := testMux().dispatch(t.Context(), request{"echo", []byte(`""`)}, stranger); !errors.Is(err, errNotPermitted) {
		t.Errorf("got %v", err)
	}
	if got, err := testMux().dispatch(t.Context(), request{"who", []byte(`{}`)}, stranger); err != nil || string(got) != "false" {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestDaemonIsFoundWhenItsNameWasTaken(t *testing.T) {
	client := newClient()
	if _, err := whoIs.Call(t.Context(), client, None{}, nil); !errors.Is(err, ErrNoDaemon) {
		t.Fatalf("with no daemon: %v", err)
	}
	squatter, err := listen(client.Address)
	if err != nil {
		t.Fatal(err)
	}
	serve(t, client, testMux())
	squatter.Close()
	if trusted, err := whoIs.Call(t.Context(), client, None{}, nil); err != nil || !trusted {
		t.Errorf("got %v, %v", trusted, err)
	}
}

func TestOversizedRequestsAreRefused(t *testing.T) {
	client := serve(t, newClient(), testMux())
	if _, err := echo.Call(t.Context(), client, Path(strings.Repeat("x", requestBytesMax)), nil); err == nil || !strings.Contains(err.Error(), "limit") {
		t.Errorf("the client says %v", err)
	}
	conn, err := net.Dial("unix", client.Address)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if _, err := conn.Write(binary.LittleEndian.AppendUint32(nil, requestBytesMax+1)); err != nil {
		t.Fatal(err)
	}
	if answer, err := readFrame[reply](conn, replyBytesMax); err != nil || !strings.Contains(answer.Error.Message, "limit") {
		t.Errorf("the daemon says %+v, %v", answer, err)
	}
}

func FuzzMessage(f *testing.F) {
	for _, body := range []string{`{"method":"echo","arguments":"L2Rldg=="}`, `{"method":"who"}`, `{"done":true,"error":{"exit_code":0}}`, `[`} {
		f.Add(append(binary.LittleEndian.AppendUint32(nil, uint32(len(body))), body...))
	}
	f.Add([]byte{0xff, 0xff, 0xff, 0xff})
	mux := testMux()
	f.Fuzz(func(t *testing.T, frame []byte) {
		if answer, err := readFrame[reply](bytes.NewReader(frame), replyBytesMax); err == nil && answer.Error != nil {
			if exit.CodeOf(answer.Error.Err()) == exit.OK {
				t.Error("an error became a success")
			}
		}
		r, err := readFrame[request](bytes.NewReader(frame), requestBytesMax)
		if err != nil {
			return
		}
		if _, err := mux.dispatch(t.Context(), r, Call[json.RawMessage]{}); err == nil && r.Method != whoIs.Name {
			t.Errorf("a stranger ran %q", r.Method)
		}
		if result, _ := mux.send(t.Context(), r, func(json.RawMessage) {}); result != nil && !json.Valid(result) {
			t.Errorf("the result is %q", result)
		}
	})
}
