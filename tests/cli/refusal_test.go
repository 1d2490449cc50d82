package cli_test

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
)

func TestBadInputIsNamedAndChangesNothing(t *testing.T) {
	testenv.NeedFUSE(t)
	a := testmount.New(t)
	a.Images(3, 32<<20)
	a.Images(1, 4096)
	for _, c := range []struct {
		line  string
		code  int
		cause string
	}{
		{"stauts mnt", 2, "Did you mean status?"},
		{"disk ad mnt disk0", 2, "Did you mean add?"},
		{"create", 2, "needs DISK..."},
		{"create --cdoe 2+1 disk0", 2, "--cdoe"},
		{"create --size big disk0", 2, `"big" is not a size`},
		{"create --size 0 disk0", 2, "above zero"},
		{"create --code 4+2 disk0 disk1 disk2", 1, "6"},
		{"create --code raid7 disk0 disk1 disk2", 1, "raid7"},
		{"create --code 2+1 --layout spiral disk0 disk1 disk2", 1, "spiral"},
		{"create --code 2+1 --cell 1000 disk0 disk1 disk2", 1, "cell"},
		{"create --code 2+1 disk0 disk1 ./disk1", 1, "3"},
		{"create --code 4+2 --size 64M new0 new1/", 1, "6"},
		{"create disk0 disk1 disk3", 1, "too small"},
		{"create disk0 disk1 disk9", 1, "does not exist"},
		{"create disk0 disk1 /dev/null", 1, "not a block device"},
		{"mount disk0", 2, "needs DISK... DIR"},
		{"mount disk0 disk1 mnt", 1, "no ecfs label"},
		{"mount disk8 disk9 mnt", 1, "disk9"},
		{"mount disk0 disk1", 1, "not a directory"},
		{"mount disk0 nowhere", 1, "mkdir"},
		{"mount mnt/disk mnt", 1, "own mount point"},
		{"mount ecfs: mnt", 2, "UUID or name"},
		{"mount -o memory=1 disk0 mnt", 2, "64 MiB"},
		{"mount -o on_event=./nothing disk0 mnt", 1, "on_event"},
		{"mount -o index=disk0/index disk0 mnt", 1, "index"},
		{"unmount mnt", 1, "not in a mounted ecfs array"},
		{"unmount mnt mnt", 2, "unexpected operand"},
		{"status mnt", 1, "neither an ecfs mount nor a disk"},
		{"status --check --watch mnt", 2, "do not go together"},
		{"sync nowhere", 1, "no such file"},
		{"fsck", 16, "needs DISK..."},
		{"fsck --bogus disk0", 16, "--bogus"},
		{"fsck --give-up disk0", 16, "needs --repair"},
		{"fsck --repair disk0", 8, "no ecfs label"},
		{"extract disk0", 2, "--to"},
		{"disk risk mnt 0 medium", 2, "very-low"},
		{"profile set mnt", 2, "--code"},
		{"set mnt colour red", 2, "fusion-budget"},
		{"set mnt grace", 2, "VALUE"},
		{"job limit mnt scrub fast", 2, "not a rate"},
	} {
		t.Run(c.line, func(t *testing.T) {
			result := a.Try(strings.Fields(c.line)...)
			refuse(t, result, c.code, c.cause)
			if result.Stdout != "" || !strings.HasPrefix(result.Stderr, "ecfs: ") {
				t.Errorf("said %q and %q", result.Stdout, result.Stderr)
			}
		})
	}
	for _, disk := range []string{"disk0", "disk1", "disk2"} {
		requireContent(t, a.Home+"/"+disk, make([]byte, 32<<20))
	}
	for _, name := range []string{"new0", "new1", "disk9"} {
		if _, err := os.Lstat(a.Home + "/" + name); err == nil {
			t.Errorf("%s was left behind", name)
		}
	}
}

func TestErrorsAsJSON(t *testing.T) {
	result := testmount.New(t).Try("status", "--bogus\x1b", "--json")
	report := decode[struct {
		Error, Advice string
		Code          int `json:"exit_code"`
	}](t, result.Stderr)
	if !strings.Contains(report.Error, "--bogus\x1b") || report.Advice == "" || report.Code != 2 || result.Code != 2 {
		t.Errorf("got %+v", result)
	}
}

func TestOccupiedDisksNeedForce(t *testing.T) {
	testenv.NeedPrograms(t, "mkfs.ext4")
	a := testmount.New(t)
	disks := a.Images(3, 32<<20)
	system(t, "mkfs.ext4", "-q", disks[1])
	before, err := os.ReadFile(disks[1])
	must(t, err)
	refuse(t, a.Try(words("create", disks)...), 1, "disk1", "ext", "--force")
	if after, _ := os.ReadFile(disks[1]); !bytes.Equal(before, after) {
		t.Error("the refused disk was written")
	}
	a.Create(disks, "--force", "--name", "first")
	refuse(t, a.Try(words("create", disks)...), 1, "first", "--force")

	stranger := a.Images(2, 32<<20)
	a.Create(stranger, "--name", "second")
	refuse(t, a.Try(words("status", disks, stranger[0])...), 1, "second", stranger[0])
}

func TestEveryCommandIsInTheManual(t *testing.T) {
	manual, err := os.ReadFile("../../docs/commands.md")
	must(t, err)
	a := testmount.New(t)
	count := 0
	for line := range strings.Lines(a.Run("__complete", "")) {
		if name, _, isCommand := strings.Cut(line, "\t"); isCommand && name != "help" {
			count++
			if !bytes.Contains(manual, []byte("`ecfs "+name)) {
				t.Errorf("docs/commands.md lacks %s", name)
			}
		}
	}
	if count < 15 {
		t.Errorf("only %d commands were listed", count)
	}
}
