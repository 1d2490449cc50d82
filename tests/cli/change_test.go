package cli_test

import (
	"bytes"
	"os"
	"slices"
	"testing"

	"github.com/ecfs/ecfs/internal/testmount"
	"github.com/ecfs/ecfs/rebuild"
)

func TestGrowRecodeAndShrink(t *testing.T) {
	a := testmount.New(t)
	a.Create(a.Images(3, 64<<20), "--code", "2+1")
	a.Mount(a.Disks)
	store(t, a.Dir)
	refuse(t, a.Try("profile", "set", "--code", "3+2", a.Dir), 1, "5")
	refuse(t, a.Try("disk", "remove", a.Dir, "0"), 1)

	added := a.Images(3, 96<<20)
	requireSaid(t, a.Run("disk", "add", "mnt", "disk3", "disk4", "disk5"), added[2]+" as disk 5")
	a.Run("profile", "set", "--code", "3+2", "--cell", "16k", "mnt/")
	a.Run("profile", "set", "--layout", "Rotated", "mnt")
	requireSaid(t, a.Run("convert", "--dry-run", a.Dir), "would read")
	requireSaid(t, a.Run("profile", "show", a.Dir), "rs:3+2, layout rotated, cells of 16 KiB", "as rs:2+1")
	a.Run("convert", a.Dir)
	shown := decode[struct {
		Code   string
		Stored []rebuild.Stored
	}](t, a.Run("profile", "show", "--json", a.Dir+"/file70000"))
	if shown.Code != "rs:3+2" || !slices.Equal(shown.Stored, []rebuild.Stored{{Code: "rs:3+2", Bytes: 70000}}) {
		t.Errorf("the file is stored as %+v", shown)
	}
	a.Run("disk", "remove", a.Dir, "disk0")
	requireState(t, a, "healthy", 2)
	a.Remount(added, "ro")
	verify(t, a.Dir)
}

func TestDisksAreSteeredByIDOrPath(t *testing.T) {
	a := testmount.Start(t)
	a.Run("disk", "risk", a.Dir, "2", "Very Low")
	a.Run("disk", "domain", a.Dir, a.Disks[2], "shelf 1")
	if disk := a.Status().Disks[2]; disk.Risk != "very-low" || disk.RiskAuto || disk.Domain != "shelf 1" {
		t.Errorf("the disk is %+v", disk)
	}
	refuse(t, a.Try("disk", "offline", a.Dir, "17"), 1, "17", "not in this array")
	a.Run("disk", "offline", a.Dir, "0")
	a.Run("disk", "offline", a.Dir, "disk1")
	store(t, a.Dir)
	refuse(t, a.Try("disk", "offline", a.Dir, "2"), 1)
	must(t, os.Rename(a.Disks[1], a.Home+"/moved"))
	a.Run("disk", "online", a.Dir, "0")
	a.Run("disk", "online", a.Dir, "moved")
	a.Eventually("both disks have caught up by themselves", func() bool { return a.Status().State == rebuild.Healthy })
	a.Remount(words(a.Without(1, 2, 3), "moved"), "ro")
	verify(t, a.Dir)
}

func TestJobsAndSettings(t *testing.T) {
	a := testmount.Start(t)
	must(t, os.WriteFile(a.Dir+"/large", content(64<<20), 0o644))
	a.Run("set", a.Dir, "grace", "2 Hours")
	a.Run("set", a.Dir, "Fusion_Budget", "1.5g")
	a.Run("set", a.Dir, "rate", "64kB/s")
	a.Remount(a.Disks)
	if got := decode[rebuild.Settings](t, a.Run("set", "--json", a.Dir)); got != (rebuild.Settings{GraceSeconds: 7200, RateLimit: 64 << 10, FusionBudget: 3 << 29}) {
		t.Errorf("the settings are %+v", got)
	}
	requireSaid(t, a.Run("scrub", "--no-wait", a.Dir), "goes on")
	a.Run("job", "pause", a.Dir, "Scrub")
	requireSaid(t, a.Run("job", "list", a.Dir), "scrub", "paused", "limit 64 KiB/s")
	a.Run("job", "cancel", a.Dir, "scrub")
	a.Eventually("the job has gone", func() bool { return len(a.Status().Jobs) == 0 })
	refuse(t, a.Try("job", "resume", a.Dir, "scrub"), 1, "scrub")

	wait := func(interrupt func(*os.Process)) testmount.Result {
		var stderr bytes.Buffer
		scrub := a.Command("scrub", "--json", a.Dir)
		scrub.Stderr = &stderr
		progress, err := scrub.StdoutPipe()
		must(t, err)
		must(t, scrub.Start())
		_, err = progress.Read(make([]byte, 1))
		must(t, err)
		interrupt(scrub.Process)
		_ = scrub.Wait()
		return testmount.Result{Stderr: stderr.String(), Code: scrub.ProcessState.ExitCode()}
	}
	refuse(t, wait(func(p *os.Process) { must(t, p.Signal(os.Interrupt)) }), 130, "goes on")
	refuse(t, wait(func(*os.Process) { a.Unmount() }), 1, "next mount")
	a.Mount(a.Disks)
	a.Run("job", "limit", a.Dir, "scrub", "off")
	a.Eventually("the scrub has finished", func() bool { return !a.Status().LastScrub.IsZero() })
}
