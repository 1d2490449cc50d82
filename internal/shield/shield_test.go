package shield

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testenv"
)

const threads = 20

// The real flag needs CAP_SYS_RESOURCE. Timer slack is inherited in the same way, and needs nothing.
var slack = threadFlag{get: unix.PR_GET_TIMERSLACK, set: unix.PR_SET_TIMERSLACK, on: 77_777, off: 55_555}

func TestMain(m *testing.M) {
	if os.Getenv("SHIELD_FLAG") == "slack" {
		flusher = slack
	}
	RunChild()
	switch {
	case os.Getenv("SHIELD_FLAG") == "":
		m.Run()
	case len(os.Args) > 1:
		fmt.Print("child ", flusher.isOn())
	default:
		reportShield()
	}
}

func reportShield() {
	Raise()
	answers, flagged := make(chan bool), 0
	for range threads {
		go func() {
			runtime.LockOSThread()
			answers <- flusher.isOn()
			select {}
		}()
		if <-answers {
			flagged++
		}
	}
	child, err := Command(context.Background(), os.Args[0], "child").Output()
	fmt.Printf("%d threads, %s, %v", flagged, child, err)
}

func TestEveryThreadHasTheFlagAndNoChild(t *testing.T) {
	testenv.NeedRoot(t)
	for _, flag := range []string{"slack", "flusher"} {
		t.Run(flag, func(t *testing.T) {
			if _, err := unix.PrctlRetInt(flusher.get, 0, 0, 0, 0); err != nil && flag == "flusher" {
				t.Skip("needs CAP_SYS_RESOURCE")
			}
			daemon := exec.Command(os.Args[0])
			daemon.Env = append(os.Environ(), "SHIELD_FLAG="+flag)
			output, err := daemon.CombinedOutput()
			if want := fmt.Sprintf("%d threads, child false, <nil>", threads); err != nil || strings.TrimSpace(string(output)) != want {
				t.Errorf("got %q, %v; want %q", output, err, want)
			}
		})
	}
}
