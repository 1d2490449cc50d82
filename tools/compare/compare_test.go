package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/internal/testenv"
)

func compare(t *testing.T, arguments ...string) (string, error) {
	var output strings.Builder
	root := newRootCommand()
	root.SetArgs(arguments)
	root.SetOut(&output)
	root.SetErr(t.Output())
	err := root.ExecuteContext(t.Context())
	return output.String(), err
}

// The run fails unless both sides compute the same parity and repair the data.
func TestKernelsAgreeWithISAL(t *testing.T) {
	testenv.NeedPrograms(t, "cc")
	if exec.Command("cc", "-fsyntax-only", "isal/isal.c").Run() != nil {
		testenv.Lacks(t, "libisal-dev is not installed")
	}
	output, err := compare(t, "kernels", "--cell", " 8 kib", "--rounds", "1", "--json")
	if err != nil {
		t.Fatal(err)
	}
	var c comparison
	if err := json.Unmarshal([]byte(output), &c); err != nil || len(c.Results) != 6 {
		t.Fatalf("the output is %s, %v", output, err)
	}
	for _, r := range c.Results {
		if r.Ecfs <= 0 || r.Other <= 0 || r.Ratio != r.Ecfs/r.Other {
			t.Errorf("a result is %+v", r)
		}
	}
}

func TestTheRatioIsTakenWithinEachRound(t *testing.T) {
	got := summarise("w", "u", []float64{2, 20, 9}, []float64{1, 10, 9})
	if want := (result{"w", "u", 9, 9, 2, spread{2, 20}, spread{1, 10}, spread{1, 2}}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	var text strings.Builder
	err := comparison{Results: []result{got}}.write(&text, false)
	if want := "9.00 (2.00 to 20.00)  9.00 (1.00 to 10.00)  2.00 (1.00 to 2.00)"; err != nil || !strings.Contains(text.String(), want) {
		t.Errorf("the table is %s, %v", &text, err)
	}
}

func TestChosenWorkloadsKeepTheirOrder(t *testing.T) {
	chosen, err := chooseWorkloads(workloads(filesystemOptions{}), []string{"Defragmented", " side by_side", "WRITE", "write"})
	var keys []string
	for _, w := range chosen {
		keys = append(keys, w.key)
	}
	if got := strings.Join(keys, ","); err != nil || got != "write,side-by-side,defragmented" {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestFioReports(t *testing.T) {
	const report = `note: {"jobs":[{"error":0,"read":{"bw_bytes":0,"iops":0},"write":{"bw_bytes":8000000,"iops":50}}]}`
	for timed, want := range map[bool]float64{false: 8, true: 50} {
		if got, err := (fioJob{counted: timed}).parse([]byte(report)); got != want || err != nil {
			t.Errorf("got %v, %v; want %v", got, err, want)
		}
	}
	for _, bad := range []string{"", `{"jobs":[]}`, `{"jobs":[{}]}`, strings.Replace(report, `"error":0`, `"error":5`, 1)} {
		if got, err := (fioJob{}).parse([]byte(bad)); err == nil {
			t.Errorf("%q gave %v", bad, got)
		}
	}
}

func TestRefusalsLeaveNothing(t *testing.T) {
	dir := t.TempDir()
	for want, arguments := range map[string][]string{
		"--cell takes a multiple of 4 KiB": {"kernels", "--cell", "1000"},
		"--rounds takes 1":                 {"kernels", "--rounds", "0"},
		"--size takes":                     {"filesystems", "--dir", dir, "--size", "lots"},
		"no such file":                     {"filesystems", "--dir", dir + "/absent"},
		"the images may take":              {"filesystems", "--dir", "/proc", "--size", "1M", "--ecfs", dir + "/absent"},
		"see --ecfs":                       {"filesystems", "--dir", dir, "--size", "1M", "--ecfs", dir + "/absent"},
		`no workload "fast"; choose among`: {"filesystems", "--dir", dir, "--only", "read,fast"},
		"--slowdown needs":                 {"filesystems", "--dir", dir, "--slowdown", "2"},
		"--slowdown takes 1 to 100":        {"filesystems", "--dir", dir, "--hard-disks", "--slowdown", "0"},
		"--read-limit must":                {"filesystems", "--dir", dir, "--read-limit", "0s"},
		"--tree: open":                     {"filesystems", "--dir", dir, "--tree", dir + "/absent"},
		"unknown command":                  {"filesystems", "--dir", dir, dir + "/disk"},
	} {
		if _, err := compare(t, arguments...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", arguments, err, want)
		}
	}
	if left, err := os.ReadDir(dir); len(left) > 0 || err != nil {
		t.Errorf("the directory holds %v, %v", left, err)
	}
}
