// Package cli_test drives the ecfs program as its users do.
//
// The tests do not run in parallel: between fork and exec, the child of one
// would hold the files of another open, and so make its mount busy.
package cli_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/moby/sys/mountinfo"

	"github.com/ecfs/ecfs/internal/testmount"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func content(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size), byte(size >> 8), byte(size >> 16)}).Read(data)
	return data
}

var fileSizes = []int{0, 1, 4095, 70_000, 9<<20 + 17}

func store(t *testing.T, dir string) {
	t.Helper()
	must(t, os.MkdirAll(dir, 0o755))
	for _, size := range fileSizes {
		must(t, os.WriteFile(filepath.Join(dir, fmt.Sprint("file", size)), content(size), 0o644))
	}
}

func verify(t *testing.T, dir string) {
	t.Helper()
	for _, size := range fileSizes {
		requireContent(t, filepath.Join(dir, fmt.Sprint("file", size)), content(size))
	}
}

func requireContent(t *testing.T, path string, want []byte) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("%s is not as written: %d of %d bytes, %v", path, len(got), len(want), err)
	}
}

func mountAt(t *testing.T, dir string) *mountinfo.Info {
	t.Helper()
	entries, err := mountinfo.GetMounts(mountinfo.SingleEntryFilter(dir))
	must(t, err)
	if len(entries) == 0 {
		return nil
	}
	return entries[0]
}

// refuse requires a command to exit with a status, and to say each phrase.
func refuse(t *testing.T, result testmount.Result, code int, phrases ...string) {
	t.Helper()
	if result.Code != code {
		t.Errorf("exit status %d; want %d\n%s%s", result.Code, code, result.Stdout, result.Stderr)
	}
	requireSaid(t, result.Stdout+result.Stderr, phrases...)
}

func requireSaid(t *testing.T, output string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(output, phrase) {
			t.Errorf("the output lacks %q:\n%s", phrase, output)
		}
	}
}

func requireState(t *testing.T, a *testmount.Array, state string, survives int) {
	t.Helper()
	if status := a.Status(); string(status.State) != state || status.Survives != survives {
		t.Fatalf("want %s and %d survivable; the status is\n%s", state, survives, a.Run("status", a.Dir))
	}
}

func decode[T any](t *testing.T, output string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(output), &value); err != nil {
		t.Fatalf("%v in %q", err, output)
	}
	return value
}

// words flattens strings and lists of them into one command line.
func words(parts ...any) (line []string) {
	for _, part := range parts {
		if list, ok := part.([]string); ok {
			line = slices.Concat(line, list)
		} else {
			line = append(line, part.(string))
		}
	}
	return line
}

// tryAs runs the program under another name, as through a link.
func tryAs(a *testmount.Array, name string, args ...string) testmount.Result {
	a.Prepare = func(command *exec.Cmd) { command.Args[0] = name }
	defer func() { a.Prepare = nil }()
	return a.Try(args...)
}

func system(t *testing.T, program string, args ...string) string {
	t.Helper()
	output, err := exec.CommandContext(t.Context(), program, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s %v: %v\n%s", program, args, err, output)
	}
	return string(output)
}

// spoil flips a bit in the first stored copy of some bytes, and returns the image that held it.
func spoil(t *testing.T, images []string, marker []byte) string {
	t.Helper()
	for _, image := range images {
		data, err := os.ReadFile(image)
		must(t, err)
		if at := bytes.Index(data, marker); at >= 0 {
			file, err := os.OpenFile(image, os.O_WRONLY|os.O_SYNC, 0)
			must(t, err)
			defer file.Close()
			_, err = file.WriteAt([]byte{^marker[0]}, int64(at))
			must(t, err)
			return image
		}
	}
	t.Fatal("the bytes are on no disk")
	return ""
}
