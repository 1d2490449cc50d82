package cli_test

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
)

func TestMetricsAndEventProgram(t *testing.T) {
	testenv.NeedPrograms(t, "promtool")
	a := testmount.Start(t, "--name", `a "b" \c`)
	a.Unmount()
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	address := taken.Addr().String()
	refuse(t, a.Try(words("mount", "-o", "metrics="+address, a.Disks, a.Dir)...), 1, "metrics", "in use")
	must(t, taken.Close())
	must(t, os.WriteFile(a.Home+"/tell", []byte("#!/bin/sh\n{ echo $ECFS_EVENT; cat; } >>\"$0.heard\"\n"), 0o755))
	a.Mount(a.Disks, "metrics="+address, "on_event=./tell")

	scrape := func() string {
		response, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Get("http://" + address + "/metrics")
		must(t, err)
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		must(t, err)
		return string(body)
	}
	survivable := `ecfs_losses_survivable{name="a \"b\" \\c",uuid="` + a.Status().UUID + `"} `
	requireSaid(t, scrape(), survivable+"2\n")
	store(t, a.Dir)
	a.Run("scrub", a.Dir)
	a.Run("disk", "offline", a.Dir, "4")
	metrics := scrape()
	requireSaid(t, metrics, survivable+"1\n")
	a.Eventually("the program has heard", func() bool {
		heard, _ := os.ReadFile(a.Home + "/tell.heard")
		return strings.Contains(string(heard), "disk-offline\n") && strings.Contains(string(heard), `"disk":"`+a.Disks[4]+`"`)
	})

	lint := exec.Command("promtool", "check", "metrics")
	lint.Stdin = strings.NewReader(metrics)
	if output, err := lint.CombinedOutput(); err != nil {
		t.Errorf("promtool: %v\n%s", err, output)
	}
	for _, file := range []string{"../../tools/package/files/alerts.yml", "../../docs/service.md"} {
		mentions, err := os.ReadFile(file)
		must(t, err)
		for _, name := range regexp.MustCompile(`ecfs_[a-z]+_[a-z_]+|ecfs_state`).FindAll(mentions, -1) {
			if onlyAtTimes := regexp.MustCompile(`job|domain`).Match(name); !onlyAtTimes && !strings.Contains(metrics, "\n"+string(name)+"{") {
				t.Errorf("%s names %s, which is not served", file, name)
			}
		}
	}
}

func TestWatchFollowsTheArray(t *testing.T) {
	a := testmount.Start(t)
	watch := a.Command("status", "--watch", a.Dir)
	output, err := watch.StdoutPipe()
	must(t, err)
	must(t, watch.Start())
	lines := bufio.NewScanner(output)
	await := func(phrase string) {
		for !strings.Contains(lines.Text(), phrase) {
			if !lines.Scan() {
				t.Fatalf("the view ended before it showed %q", phrase)
			}
		}
	}
	await("HEALTHY")
	await("WRITE/s")
	a.Run("disk", "offline", a.Dir, "0")
	await("DEGRADED")
	must(t, watch.Process.Signal(os.Interrupt))
	_, _ = io.Copy(io.Discard, output)
	must(t, watch.Wait())
}
