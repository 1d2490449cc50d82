package report

import (
	"bytes"
	"encoding/json"
	"flag"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/rebuild"
)

var update = flag.Bool("update", false, "rewrite the golden files")

func TestMain(m *testing.M) {
	time.Local = time.UTC
	os.Exit(m.Run())
}

func requireGolden(t *testing.T, name string, got []byte) {
	t.Helper()
	path := "testdata/" + name
	if *update {
		if err := os.WriteFile(path, got, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if want, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%s differs (%v); got\n%s", path, err, got)
	}
}

var noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func healthy() admin.Status {
	status := admin.Status{PID: 812, MountPoint: "/srv/media", Status: rebuild.Status{
		State: rebuild.Healthy, UUID: "6f1c0e52-7a0b-4c39-9d55-1e2f3a4b5c6d", Name: "media", Survives: 1, DomainsSurvivable: new(1),
		Code: "rs:2+1", Layout: "frm", CellSize: 64 << 10, LastScrub: noon,
		Space:  rebuild.Space{Total: 8 << 40, Used: 3 << 39, Available: 13 << 39, Raw: 12 << 40, RawFree: 39 << 38},
		Stored: []rebuild.Stored{{Code: "rs:2+1", Bytes: 3 << 39}},
		Jobs:   []rebuild.Progress{}, Warnings: []string{}, DamagedFiles: []rebuild.DamagedFile{},
	}}
	for id, path := range []string{"/dev/sdb", "/dev/sdc", "/dev/sdd"} {
		status.Disks = append(status.Disks, rebuild.Disk{ID: id, Path: path, State: "online", Size: 4 << 40, Used: 3 << 38, Risk: "low", RiskAuto: true})
	}
	return status
}

func degraded() admin.Status {
	status := healthy()
	status.State, status.Survives, status.DomainsSurvivable = rebuild.Degraded, 0, new(0)
	status.Cause, status.Next = "disk 1 (/dev/sdc) failed", "ecfs rebuild --onto NEW-DISK /srv/media"
	status.Warnings = []string{"disks 0 and 2 share one device"}
	status.Stored = append(status.Stored, rebuild.Stored{Code: "mirror:3", Bytes: 5 << 30})
	status.Jobs = []rebuild.Progress{
		{ID: 7, Kind: rebuild.JobRebuild, State: "running", Detail: "disk 1", DoneBytes: 1 << 38, TotalBytes: 3 << 38, BytesPerSecond: 150 << 20, SecondsLeft: 3495, Started: noon},
		{ID: 6, Kind: rebuild.JobScrub, State: "paused", DoneBytes: 1 << 40, TotalBytes: 2 << 40, SecondsLeft: -1, RateLimit: 50 << 20, Started: noon},
	}
	status.Disks[0].Domain, status.Disks[0].Risk, status.Disks[0].RiskReason = "east", "high", "12 reallocated sectors"
	status.Disks[1].State, status.Disks[1].Since, status.Disks[1].WriteErrors = "failed", noon, 1
	return status
}

func damaged() admin.Status {
	status := degraded()
	status.State, status.ReadOnly, status.Jobs, status.Warnings = rebuild.Damaged, true, []rebuild.Progress{}, []string{}
	status.Disks[2].Path, status.Disks[2].ChecksumErrors = "/mnt/odd\tname", 30
	status.DamagedFiles, status.DamagedFileCount = []rebuild.DamagedFile{{Path: "/film.mkv", Inode: 9}, {Path: "/a\x1b[2J\nb", Inode: 10}}, 3
	return status
}

func TestStatus(t *testing.T) {
	for name, status := range map[string]admin.Status{"healthy": healthy(), "degraded": degraded(), "damaged": damaged()} {
		var asText, asJSON, indented bytes.Buffer
		for _, out := range []*console.Console{{Stdout: &asText}, {Stdout: &asJSON, JSON: true}} {
			if err := console.Report(out, status, StatusView{Status: status}.Write); err != nil {
				t.Fatal(err)
			}
		}
		if err := json.Indent(&indented, asJSON.Bytes(), "", "  "); err != nil {
			t.Fatal(err)
		}
		requireGolden(t, name+".txt", asText.Bytes())
		requireGolden(t, name+".json", indented.Bytes())
	}
}

func TestWatchShowsThroughput(t *testing.T) {
	earlier, now := healthy(), healthy()
	earlier.Disks = earlier.Disks[:2]
	now.Disks[0].ReadBytes, now.Disks[1].WrittenBytes, now.Disks[1].LatencySeconds = 300<<20, 5<<20, 0.0083
	var frame bytes.Buffer
	StatusView{Status: now, Earlier: &earlier, Elapsed: 2 * time.Second}.Write(&frame)
	requireGolden(t, "watch.txt", frame.Bytes())
}

func TestBar(t *testing.T) {
	job := degraded().Jobs[0]
	if got := bar(job, 79); got != "rebuild [#######................] 33% of 768 GiB, 150 MiB/s, 58m15s left" {
		t.Errorf("got %q", got)
	}
	job.DoneBytes *= 9
	if got := bar(job, 20); len(got) != 20 || !strings.Contains(got, "[#####] 100%") {
		t.Errorf("got %q", got)
	}
}
