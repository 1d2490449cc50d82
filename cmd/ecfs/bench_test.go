package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/tools/bench"
)

func TestBenchCommand(t *testing.T) {
	charts := filepath.Join(t.TempDir(), "new", "charts")
	for _, test := range []struct {
		arguments []string
		code      exit.Code
		want      string
	}{
		{[]string{"--only", "UFP", "--size", "1 mib", "--svg", charts + "/"}, exit.OK, "Time is accounted"},
		{[]string{"--svg", filepath.Join(charts, "ufp.svg", "below")}, exit.Failure, "not a directory"},
		{[]string{charts}, exit.Failure, `holds files, such as "ufp`},
		{[]string{"--force", charts}, exit.Usage, "unknown flag"},
		{[]string{"--only", "edp, raid"}, exit.Usage, "choose among"},
		{[]string{"--reads", "0"}, exit.Usage, "at least 1"},
		{[]string{"--size", "1T"}, exit.Usage, "1 to 64 MiB"},
	} {
		var output strings.Builder
		code := run(t.Context(), append([]string{"ecfs", "bench"}, test.arguments...), console.New(&output, &output))
		if code != test.code || !strings.Contains(output.String(), test.want) {
			t.Errorf("%q exits %d and does not say %q:\n%s", test.arguments, code, test.want, &output)
		}
	}
}

func TestBenchJSONKeepsPathsAsText(t *testing.T) {
	t.Chdir(t.TempDir())
	arguments := []string{"ecfs", "bench", "--json", "--only", "carousel", "--size", "1M"}
	for i := range 6 {
		dir := fmt.Sprintf("\"},<b>\n\xff %d", i)
		if err := os.Mkdir(dir, 0o700); err != nil {
			t.Fatal(err)
		}
		arguments = append(arguments, dir)
	}
	var stdout, stderr strings.Builder
	if code := run(t.Context(), arguments, console.New(&stdout, &stderr)); code != exit.OK {
		t.Fatalf("exit %d: %s", code, &stderr)
	}
	var report bench.Report
	if err := json.Unmarshal([]byte(stdout.String()), &report); err != nil {
		t.Fatal(err)
	}
	if path := report.Setting.Disks[5]; !strings.HasSuffix(path, "/\"},<b>\n\\xff 5") || !filepath.IsAbs(path) {
		t.Errorf("the last disk is %q", path)
	}
	if got := report.Tables[0].Rows[1].Values["parallelism"]; got != 6 {
		t.Errorf("Carousel read from %v disks", got)
	}
	for line := range strings.Lines(stderr.String()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("standard error has %q", line)
		}
	}
	if !strings.Contains(stderr.String(), `{"type":"progress","done":2,"total":2`) {
		t.Errorf("progress is missing from %s", &stderr)
	}
}

// A signaller signals this process once the first trial has written to the disks.
type signaller unix.Signal

func (s signaller) Write(progress []byte) (int, error) {
	if bytes.Contains(progress, []byte(`"done":1,`)) {
		return len(progress), unix.Kill(os.Getpid(), unix.Signal(s))
	}
	return len(progress), nil
}

func TestBenchCleansUpWhenItsOutputIsLost(t *testing.T) {
	for _, lost := range []unix.Signal{unix.SIGHUP, unix.SIGPIPE} {
		t.Run(lost.String(), func(t *testing.T) {
			if signal.Ignored(lost) {
				t.Skip("the signal is ignored")
			}
			var dirs []string
			for range 6 {
				dirs = append(dirs, t.TempDir())
			}
			var stdout strings.Builder
			arguments := append([]string{"ecfs", "bench", "--json", "--size", "1M"}, dirs...)
			if code := run(t.Context(), arguments, console.New(&stdout, signaller(lost))); code != exit.Interrupted {
				t.Errorf("exit %d: %s", code, &stdout)
			}
			for _, dir := range dirs {
				if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
					t.Errorf("%s holds %v, %v", dir, left, err)
				}
			}
		})
	}
}
