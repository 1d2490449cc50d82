package smart

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func document(exit int, body string) []byte {
	return fmt.Appendf(nil, `{"smartctl":{"exit_status":%d},"smart_status":{"passed":%v}%s}`, exit, exit&8 == 0, body)
}

func ata(id int, value uint64, printed string) string {
	return fmt.Sprintf(`,"ata_smart_attributes":{"table":[{"id":%d,"raw":{"value":%d,"string":%q}}]}`, id, value, printed)
}

func nvme(fields string) string { return `,"nvme_smart_health_information_log":{` + fields + `}` }

var reports = []struct {
	name   string
	output []byte
	want   Level
}{
	{"sound", document(0, ata(5, 0, "0")), VeryLow},
	{"failing", document(8, ""), High},
	{"pre-failure attribute", document(16, ""), High},
	{"attribute failed once", document(32, ""), Low},
	{"a command failed, and the error log has entries", document(4|64, ""), VeryLow},
	{"self-test failed", document(128, ""), Low},
	{"few remapped", document(0, ata(5, 8, "8")), Low},
	{"many remapped", document(0, ata(5, 400, "400")), High},
	{"vendor bytes above a zero count", document(0, ata(5, 2000<<32, "0 (2000 0)")), VeryLow},
	{"pending sectors", document(0, ata(197, 1, "1")), High},
	{"cable errors", document(0, ata(199, 90, "90")), VeryLow},
	{"SAS defects", document(0, `,"scsi_grown_defect_list":3`), Low},
	{"SAS uncorrected", document(0, `,"scsi_error_counter_log":{"read":{"gigabytes_processed":"1.5","total_uncorrected_errors":2}}`), Low},
	{"NVMe sound", document(0, nvme(`"available_spare":100,"available_spare_threshold":10,"percentage_used":3`)), VeryLow},
	{"NVMe worn", document(0, nvme(`"percentage_used":93`)), Low},
	{"NVMe out of spares", document(0, nvme(`"available_spare":4,"available_spare_threshold":10`)), High},
	{"NVMe huge counter", document(0, nvme(`"media_errors":36893488147419103232`)), Low},
}

func TestReports(t *testing.T) {
	for _, c := range reports {
		if v, err := Parse(c.output); err != nil || v.Level != c.want || (v.Reason == "") != (c.want == VeryLow) {
			t.Errorf("%s: %+v, %v", c.name, v, err)
		}
	}
	for output, want := range map[string]string{
		`{"smartctl":{"exit_status":2,"messages":[{"string":"Permission denied"}]}}`: "Permission denied",
		`{"smartctl":{"exit_status":4}}`:                                             "no SMART data",
		`smartctl 6.6`:                                                               "not understood",
	} {
		if _, err := Parse([]byte(output)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", output, err)
		}
	}
}

func TestProbeLeavesASleepingDiskAlone(t *testing.T) {
	dir := t.TempDir()
	script := `#!/bin/sh
case "$*" in *--nocheck=standby,3*) echo '{"smartctl":{"exit_status":3}}'; exit 3;; esac
echo '{"smart_status":{"passed":true}}'
`
	if err := os.WriteFile(filepath.Join(dir, "smartctl"), []byte(script), 0o700); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", dir)
	if _, err := Probe(t.Context(), filepath.Join(dir, "disk")); !errors.Is(err, ErrAsleep) {
		t.Error(err)
	}
}

func TestLevelRisesAtOnceAndFallsAfterAWeek(t *testing.T) {
	var tracker Tracker
	for _, step := range []struct {
		day        int
		seen, want Level
	}{{1, High, High}, {2, VeryLow, High}, {8, High, High}, {9, VeryLow, High}, {12, Low, High}, {16, VeryLow, Low}, {17, VeryLow, Low}, {24, VeryLow, VeryLow}} {
		tracker.Observe(Verdict{Level: step.seen}, time.Unix(int64(step.day)*86400, 0))
		if tracker.Level != step.want {
			t.Fatalf("day %d: level %d, want %d", step.day, tracker.Level, step.want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range reports {
		f.Add(c.output)
	}
	f.Fuzz(func(t *testing.T, output []byte) {
		if v, _ := Parse(output); v.Level > High {
			t.Errorf("level %d", v.Level)
		}
	})
}
