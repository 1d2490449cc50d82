package cli_test

import (
	"strings"
	"testing"

	"github.com/ecfs/ecfs/internal/testmount"
)

func TestRenameAndClear(t *testing.T) {
	a := testmount.Start(t, "--name", "media")
	refuse(t, a.Try("set", a.Dir, "name", strings.Repeat("x", 64)), 1, "63 bytes")
	refuse(t, a.Try("set", a.Dir, "name", "a\xffb"), 1, "printable")
	renamed := a.Try("set", "mnt", "Name", " old films ")
	requireSaid(t, renamed.Stdout, "old films")
	requireSaid(t, renamed.Stderr, "fstab", "ecfs:media", `ecfs:old\040films`)
	requireSaid(t, a.Run("disk", "clear", "mnt", "disk1"), "error counts reset")
	refuse(t, a.Try("disk", "clear", a.Dir, "17"), 1, "not in this array")
	a.Remount(a.Disks)
	if name := a.Status().Name; name != "old films" {
		t.Errorf("the name is %q", name)
	}
	requireSaid(t, a.Run("events", a.Dir), "array-renamed", "disk-cleared")
}
