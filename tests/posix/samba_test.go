package posix

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
)

// startSamba shares the mount on loopback, keeping all of its state under the
// array's home, and returns a function that runs smbclient commands.
func startSamba(t *testing.T, a *testmount.Array) (client func(commands string) string, stop func()) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	address := listener.Addr().String()
	_, port, _ := net.SplitHostPort(address)
	must(t, listener.Close())

	state := filepath.Join(a.Home, "samba")
	must(t, os.Mkdir(state, 0o755))
	settings := "[global]\n"
	for _, name := range []string{"private dir", "lock directory", "state directory", "cache directory", "pid directory", "ncalrpc dir"} {
		settings += name + " = " + state + "\n"
	}
	settings += fmt.Sprintf(`log file = %s/log
		server role = standalone server
		interfaces = 127.0.0.1
		bind interfaces only = yes
		smb ports = %s
		disable netbios = yes
		multicast dns register = no
		load printers = no
		disable spoolss = yes
		map to guest = bad user
		[share]
		path = %s
		read only = no
		guest ok = yes
		`, state, port, a.Dir)
	config := filepath.Join(state, "smb.conf")
	must(t, os.WriteFile(config, []byte(settings), 0o644))

	server := exec.Command("smbd", "--foreground", "--no-process-group", "--configfile", config, "--log-basename", state)
	server.SysProcAttr = &unix.SysProcAttr{Setpgid: true}
	// It ends when this closes, so also after a test that was killed.
	must(t, errOf(server.StdinPipe()))
	must(t, server.Start())
	stop = func() {
		if server.ProcessState == nil {
			_ = unix.Kill(-server.Process.Pid, unix.SIGKILL)
			_ = server.Wait()
		}
	}
	t.Cleanup(stop)
	a.Eventually("smbd listens", func() bool {
		connection, err := net.Dial("tcp", address)
		return err == nil && connection.Close() == nil
	})
	return func(commands string) string {
		output := run(t, "smbclient", "//127.0.0.1/share", "--port", port, "--no-pass", "--configfile", config,
			"--command", "prompt off; recurse on; "+commands)
		if strings.Contains(output, "NT_STATUS_") {
			t.Fatalf("%s:\n%s", commands, output)
		}
		return output
	}, stop
}

func TestSambaServesATreeWhileADiskIsPulled(t *testing.T) {
	testenv.NeedPrograms(t, "smbd", "smbclient", "diff")
	a := startShared(t)
	source, fetched := filepath.Join(a.Home, "source"), filepath.Join(a.Home, "fetched")
	must(t, os.Mkdir(fetched, 0o755))
	for i := range 44 {
		path := filepath.Join(source, []string{"first", "second"}[i%2], fmt.Sprint("Folder ", i%3), fmt.Sprint("café ", i, ".jpg"))
		must(t, os.MkdirAll(filepath.Dir(path), 0o755))
		must(t, os.WriteFile(path, randomBytes(uint64(i), 1<<(i/2)+i), 0o644))
	}
	client, stop := startSamba(t, a)

	client("lcd " + source + "; mput first")
	a.Run("disk", "offline", a.Dir, a.Disks[2])
	client("lcd " + source + "; mput second; rename first renamed")
	if listing := client("ls"); strings.Count(listing, ".jpg") != 44 || strings.Contains(listing, "first") {
		t.Fatalf("the listing is\n%s", listing)
	}
	client("lcd " + fetched + "; mget *")
	must(t, os.Rename(filepath.Join(source, "first"), filepath.Join(source, "renamed")))
	run(t, "diff", "-r", source, fetched)

	stop()
	a.Eventually("smbd lets go of the mount", func() bool { return a.Try("unmount", a.Dir).Code == 0 })
	a.Mount(a.Without(2, 3), "ro")
	run(t, "diff", "-r", source, a.Dir)
}
