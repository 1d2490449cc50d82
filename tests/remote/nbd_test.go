// Package remote_test puts an array on disks that other processes serve, as other hosts would.
package remote_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
	"github.com/ecfs/ecfs/rebuild"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// host is an nbdkit server of two disks, each attached through nbdfuse.
type host struct {
	t         *testing.T
	array     *testmount.Array
	dir       string
	disks     []string
	processes []*exec.Cmd // the server comes first
}

func newHost(t *testing.T, a *testmount.Array, name string) *host {
	h := &host{t: t, array: a, dir: filepath.Join(a.Home, name)}
	must(t, os.MkdirAll(h.dir+"/exports", 0o700))
	for i, image := range a.Images(2, 192<<20) {
		export := fmt.Sprint(i)
		must(t, os.Rename(image, filepath.Join(h.dir, "exports", export)))
		must(t, os.Mkdir(filepath.Join(h.dir, export), 0o700))
		h.disks = append(h.disks, filepath.Join(h.dir, export, "nbd"))
	}
	t.Cleanup(h.stop)
	h.start()
	return h
}

// launch starts a program, and waits for the file in which it announces that it is ready.
func (h *host) launch(program string, args ...string) {
	pidFile := filepath.Join(h.dir, "pid")
	command := exec.Command(program, append([]string{"--pidfile", pidFile}, args...)...)
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	must(h.t, command.Start())
	h.processes = append(h.processes, command)
	h.array.Eventually(program+" is ready", func() bool { return os.Remove(pidFile) == nil })
}

func (h *host) start() {
	socket := filepath.Join(h.dir, "socket")
	_ = os.Remove(socket)
	h.launch("nbdkit", "--foreground", "--unix", socket, "file", "dir="+h.dir+"/exports")
	for i, disk := range h.disks {
		h.launch("nbdfuse", filepath.Dir(disk), fmt.Sprintf("nbd+unix:///%d?socket=%s", i, socket))
	}
}

func (h *host) stop() {
	for _, process := range h.processes {
		_ = process.Process.Kill()
		_ = process.Wait()
	}
	h.processes = nil
	for _, disk := range h.disks {
		_ = exec.Command("fusermount3", "-uz", filepath.Dir(disk)).Run()
	}
}

func content(number int) []byte {
	data := make([]byte, 300_000+number*4099%700_000)
	_, _ = rand.NewChaCha8([32]byte{byte(number)}).Read(data)
	return data
}

func writeSynced(path string, data []byte) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	defer file.Close()
	if _, err := file.Write(data); err != nil {
		return err
	}
	return file.Sync()
}

func TestAHostDiesUnderLoadAndReturns(t *testing.T) {
	testenv.NeedFUSE(t)
	testenv.NeedPrograms(t, "nbdkit", "nbdfuse", "fusermount3")
	a := testmount.New(t)
	hosts := []*host{newHost(t, a, "east"), newHost(t, a, "west"), newHost(t, a, "north")}
	t.Cleanup(a.Kill)
	a.Create(slices.Concat(hosts[0].disks, hosts[1].disks, hosts[2].disks), "--code", "4+2")
	a.Mount(a.Disks)
	for _, h := range hosts {
		for _, disk := range h.disks {
			a.Run("disk", "domain", a.Dir, disk, filepath.Base(h.dir))
		}
	}
	requireDomains := func(state rebuild.State, survivable int) {
		t.Helper()
		if status := a.Status(); status.State != state || status.DomainsSurvivable == nil || *status.DomainsSurvivable != survivable {
			t.Fatalf("want %s with %d domains to spare:\n%s", state, survivable, a.Run("status", a.Dir))
		}
	}
	requireDomains(rebuild.Healthy, 1)

	const files = 60
	path := func(number int) string { return filepath.Join(a.Dir, fmt.Sprint(number)) }
	for number := range files {
		if number == files/3 {
			server := hosts[1].processes[0].Process
			go func() { _ = server.Kill() }() // in the middle of a write
		}
		must(t, writeSynced(path(number), content(number)))
	}
	requireDomains(rebuild.Degraded, 0)

	hosts[1].stop()
	hosts[1].start()
	a.Eventually("the host's disks are back and have caught up", func() bool { return a.Status().State == rebuild.Healthy })
	requireDomains(rebuild.Healthy, 1)
	a.Unmount()
	a.Run(append([]string{"fsck"}, a.Disks...)...)

	hosts[0].stop()
	a.ForgetIndex()
	a.Mount(a.Disks, "ro")
	for number := range files {
		if got, err := os.ReadFile(path(number)); err != nil || !bytes.Equal(got, content(number)) {
			t.Fatalf("file %d is not as written: %v", number, err)
		}
	}
}

func TestAFrozenHostHoldsNothingUp(t *testing.T) {
	testenv.NeedFUSE(t)
	testenv.NeedPrograms(t, "nbdkit", "nbdfuse", "fusermount3")
	a := testmount.New(t)
	frozen := newHost(t, a, "frozen")
	a.Create(slices.Concat(a.Images(4, 192<<20), frozen.disks))
	a.Mount(a.Disks, "silence=5s")
	must(t, frozen.processes[0].Process.Signal(syscall.SIGSTOP))

	scan := a.Command(append([]string{"scan"}, a.Disks...)...)
	var scanned bytes.Buffer
	scan.Stdout = &scanned
	must(t, scan.Start())
	must(t, os.WriteFile(a.Dir+"/file", content(1), 0o644))
	a.Run("status", a.Dir)
	a.Unmount()
	if err := scan.Wait(); err != nil || !strings.Contains(scanned.String(), "4 of 6 disks") {
		t.Errorf("the scan says %q, %v", &scanned, err)
	}

	a.Mount(a.Disks[:4]) // The last daemon cannot exit yet, but has let go of these.
	if got, err := os.ReadFile(a.Dir + "/file"); err != nil || !bytes.Equal(got, content(1)) {
		t.Errorf("the file is not as written: %v", err)
	}
}
