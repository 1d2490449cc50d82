package cli_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
)

func requireWholeTour(t *testing.T, output, scratch string) {
	t.Helper()
	requireSaid(t, output, "DEGRADED", "each SHA-256 matches", "Rebuilt")
	if strings.Count(output, "HEALTHY; survives 2") != 2 {
		t.Errorf("the array was not healthy at both ends:\n%s", output)
	}
	if left, _ := filepath.Glob(scratch + "/ecfs-demo-*"); len(left) > 0 {
		t.Errorf("%v was left behind", left)
	}
}

func TestDemo(t *testing.T) {
	testenv.NeedFUSE(t)
	a := testmount.New(t)
	a.Prepare = func(command *exec.Cmd) { command.Env = append(command.Env, "TMPDIR="+a.Home) }
	output := a.Run("demo")
	requireSaid(t, output, "Mounted it")
	requireWholeTour(t, output, a.Home)
}

func TestDemoWithoutFUSE(t *testing.T) {
	a := testmount.New(t)
	become := func(*exec.Cmd) {}
	if os.Geteuid() == 0 { // Root needs no fusermount3.
		become = asNobody(openToNobody(t, a))
		must(t, os.Chown(a.Home, nobody, nobody))
	}
	a.Prepare = func(command *exec.Cmd) {
		become(command)
		command.Env = []string{"TMPDIR=" + a.Home, "PATH=/nowhere"}
	}
	result := a.Try("demo")
	refuse(t, result, 0, "without a mount", "fuse")
	requireWholeTour(t, result.Stdout, a.Home)
}
