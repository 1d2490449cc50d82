package cli_test

import (
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/internal/testmount"
	"github.com/ecfs/ecfs/rebuild"
)

// storedOnImages returns an unmounted 4+2 array that holds the files of store.
func storedOnImages(t *testing.T) *testmount.Array {
	a := testmount.New(t)
	a.Create(a.Images(6, 32<<20))
	a.Mount(a.Disks)
	store(t, a.Dir)
	a.Unmount()
	return a
}

func middleOfLargeFile() []byte { return content(9<<20 + 17)[4<<20:][:32] }

func TestRebuildIsAlikeMountedAndOffline(t *testing.T) {
	for _, mode := range []string{"mounted", "offline"} {
		t.Run(mode, func(t *testing.T) {
			a := storedOnImages(t)
			array := a.Without(0, 1)
			must(t, errors.Join(os.Remove(a.Disks[0]), os.Remove(a.Disks[1])))
			if mode == "mounted" {
				a.Mount(array)
				array = []string{a.Dir}
			}
			refuse(t, a.Try(words("status", "--check", array)...), 3, "DEGRADED", "ecfs rebuild", strings.Join(array, " "))

			lines := strings.Split(strings.TrimSpace(a.Run(words("rebuild", "--json", "--rate", "30M", "--onto", "new.img", "--onto", "new dir/", array)...)), "\n")
			type line struct {
				Type string
				rebuild.Report
			}
			if last := decode[line](t, lines[len(lines)-1]); last.Type != "summary" || last.WrittenBytes < 4<<20 {
				t.Errorf("the last line is %+v", last)
			}
			for _, earlier := range lines[:len(lines)-1] {
				requireSaid(t, earlier, `"type":"progress"`, `"kind":"rebuild"`)
			}
			if mode == "mounted" {
				requireState(t, a, "healthy", 2)
				a.Unmount()
			}
			a.Mount(words(a.Disks[4:], "new.img", "new dir"), "ro")
			verify(t, a.Dir)
		})
	}
}

func TestFsckExitStatuses(t *testing.T) {
	a := storedOnImages(t)
	spoiled := spoil(t, a.Disks, middleOfLargeFile())
	before, err := os.ReadFile(spoiled)
	must(t, err)
	refuse(t, a.Try(words("fsck", a.Disks)...), 4, spoiled, "ecfs fsck --repair")
	requireContent(t, spoiled, before)
	repair := a.Try(words("fsck", "--repair", "--json", "--quiet", a.Disks)...)
	if report := decode[rebuild.CheckReport](t, repair.Stdout); repair.Code != 1 || report.Found == 0 || report.Remaining != 0 {
		t.Errorf("got %+v", repair)
	}
	refuse(t, a.Try(words("fsck", a.Disks)...), 0, "clean")
}

func TestScrubRepairs(t *testing.T) {
	a := storedOnImages(t)
	spoiled := spoil(t, a.Disks, middleOfLargeFile())
	a.Mount(a.Disks)
	requireSaid(t, a.Run("scrub", a.Dir), "1 bad block on "+spoiled, "1 block repaired")
	requireSaid(t, a.Run("events", a.Dir), "scrub-finished")
	a.Unmount()
	requireSaid(t, a.Run(words("events", "--json", a.Disks)...), `"name":"scrub-finished"`)
	if output := a.Run(words("scrub", a.Disks)...); strings.Contains(output, "bad block") {
		t.Errorf("a second scrub says %s", output)
	}
}

func TestSalvageBeyondTolerance(t *testing.T) {
	a := testmount.New(t)
	a.Create(a.Images(6, 32<<20))
	a.Mount(a.Disks)
	must(t, os.Mkdir(a.Dir+"/safe", 0o755))
	a.Run("profile", "set", "--code", "3+3", a.Dir+"/safe")
	store(t, a.Dir+"/safe")
	must(t, os.WriteFile(a.Dir+"/lost\x1b[2J\xe9", content(5<<20), 0o644))
	a.Unmount()
	const shown = `/lost\x1b[2J\xe9`
	left := a.Disks[3:]

	a.Run(words("extract", "--to", "whole", "--path", "safe/", left)...)
	verify(t, a.Home+"/whole")
	refuse(t, a.Try(words("extract", "--to", "whole", "--path", a.Dir+"/safe", left)...), 1, "holds no", "array's root")
	refuse(t, a.Try(words("extract", "--to", "all", left)...), 4, shown)
	verify(t, a.Home+"/all/safe")

	mounted := a.Try(words("mount", left, a.Dir)...)
	refuse(t, mounted, 0, "damaged", "read-only")
	a.Adopt(a.Status().PID)
	verify(t, a.Dir+"/safe")
	a.Run("sync", a.Dir)
	refuse(t, a.Try("status", "--check", a.Dir), 4, "DAMAGED", shown)
	if files := a.Status().DamagedFiles; len(files) != 1 || files[0].Path != "/lost\x1b[2J\\xe9" {
		t.Errorf("the damaged files are %+v", files)
	}
}

func TestDamageOnEveryCopyOfTheJournal(t *testing.T) {
	a := testmount.New(t)
	a.Create(a.Images(2, 32<<20))
	a.Mount(a.Disks)
	for _, name := range []string{"kept", "in the damaged commit", "later"} {
		must(t, os.WriteFile(a.Dir+"/"+name, []byte("content"), 0o644))
		a.Run("sync", a.Dir)
	}
	a.Unmount()
	a.ForgetIndex()
	for _, disk := range a.Disks {
		spoil(t, []string{disk}, []byte("in the damaged commit"))
	}
	refuse(t, a.Try(words("mount", a.Disks, a.Dir)...), 1, "damaged", "ecfs extract")
	refuse(t, a.Try(words("fsck", a.Disks)...), 4, "cannot be read to its end")
	refuse(t, a.Try(words("extract", "--to", "out", a.Disks)...), 4, "latest changes are missing")
	requireContent(t, a.Home+"/out/kept", []byte("content"))
}
