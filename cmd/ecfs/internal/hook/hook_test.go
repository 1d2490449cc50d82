package hook

import (
	"bufio"
	"encoding/json"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ecfs/ecfs/rebuild"
)

// newRunner returns a runner of a script whose descriptor 3 is the pipe returned.
func newRunner(t *testing.T, script string) (*Runner, string) {
	dir := t.TempDir()
	program, pipe := filepath.Join(dir, "tell me; now"), filepath.Join(dir, "pipe")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(program, []byte("#!/bin/sh\nexec 3>'"+pipe+"'\n"+script), 0o700); err != nil {
		t.Fatal(err)
	}
	runner := New(program, slog.New(slog.DiscardHandler))
	t.Cleanup(runner.Close)
	return runner, pipe
}

func open(t *testing.T, pipe string, flag int) *os.File {
	file, err := os.OpenFile(pipe, flag, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { file.Close() })
	if err := file.SetReadDeadline(time.Now().Add(time.Minute)); err != nil {
		t.Fatal(err)
	}
	return file
}

func TestProgramGetsTheEvent(t *testing.T) {
	runner, pipe := newRunner(t, `echo "$ECFS_EVENT" >&3; cat >&3`)
	runner.Tell(rebuild.Event{Name: "disk-failed", Disk: "/dev/$(x)\n"})
	runner.Start(func() Array { return Array{UUID: "u"} })
	heard, err := io.ReadAll(open(t, pipe, os.O_RDONLY))
	name, input, _ := strings.Cut(string(heard), "\n")
	var details map[string]string
	if err != nil || json.Unmarshal([]byte(input), &details) != nil || name != "disk-failed" ||
		details["disk"] != "/dev/$(x)\n" || details["uuid"] != "u" || details["name"] != name {
		t.Errorf("the program heard %q, %v", heard, err)
	}
}

func TestHungProgramDoesNotHoldUpTheNextEvent(t *testing.T) {
	runner, pipe := newRunner(t, `[ "$ECFS_EVENT" = hang ] && { read -r _ <"$0.release"; exit; }; echo "$ECFS_EVENT" >&3`)
	release := runner.program + ".release"
	if err := syscall.Mkfifo(release, 0o600); err != nil {
		t.Fatal(err)
	}
	runner.patience = time.Millisecond
	heard := open(t, pipe, os.O_RDWR)
	runner.Start(func() Array { return Array{} })
	runner.Tell(rebuild.Event{Name: "hang"})
	runner.Tell(rebuild.Event{Name: "next"})
	if line, err := bufio.NewReader(heard).ReadString('\n'); line != "next\n" {
		t.Errorf("heard %q, %v", line, err)
	}
	if err := os.WriteFile(release, []byte("\n"), 0); err != nil {
		t.Fatal(err)
	}
}

func TestHungProgramIsKilledWithItsChildren(t *testing.T) {
	runner, pipe := newRunner(t, "sleep 600 & wait")
	runner.lifetime = 2 * time.Second
	runner.Start(func() Array { return Array{} })
	runner.Tell(rebuild.Event{Name: "hang"})
	if _, err := io.ReadAll(open(t, pipe, os.O_RDONLY)); err != nil {
		t.Errorf("something still holds the pipe: %v", err)
	}
}
