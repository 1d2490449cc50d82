package cli_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
)

func TestMain(m *testing.M) {
	testmount.Isolate()
	m.Run()
}

func TestOtherProgramsCannotCopyTheTestsMounts(t *testing.T) {
	testenv.NeedRoot(t)
	a := testmount.Start(t)
	for pid, want := range map[int]bool{os.Getpid(): true, os.Getppid(): false} {
		table, err := os.ReadFile(fmt.Sprintf("/proc/%d/mountinfo", pid))
		must(t, err)
		if got := strings.Contains(string(table), a.Dir); got != want {
			t.Errorf("process %d sees the mount: %v, want %v", pid, got, want)
		}
	}
}
