package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
)

func TestAnalyzeCommand(t *testing.T) {
	svg := filepath.Join(t.TempDir(), "stripe.svg")
	one, other := t.TempDir(), t.TempDir()
	for _, test := range []struct {
		arguments []string
		code      exit.Code
		want      string
	}{
		{[]string{"--code", "X-Code:7", "--layout", "EDP", "--lost", "3", "--read", "0 + 9", "--svg", svg}, exit.OK, "8 read, 1 decoded, 1 extra"},
		{[]string{"--code", "4+2", "--lost", "0, 5", "--cell", "16k", "--json"}, exit.OK, `"cell_bytes":16384`},
		{[]string{"--disks", "6", "--json"}, exit.OK, `"recommended":"rs:4+2"`},
		{[]string{"--disks", "3", "--kind", " Hard Disks"}, exit.OK, "hard disks of 200 MB/s and 8 ms a seek, in chunks of 64 MiB"},
		{[]string{"--code", "lrc:6+2+2", "--kind", "HDD"}, exit.OK, "lrc:6+2+2, runs layout"},
		{[]string{"--code", "lrc:6+2+2", "--kind", "NVMe", "--json"}, exit.OK, `"rebuild_seconds_per_tb":7200,`},
		{[]string{"--json", one, one + "/", other}, exit.OK, `"recommended":"mirror:2"`},
		{[]string{"--code", "2+1", one, other}, exit.Usage, "needs 3 distinct disks, not 2"},
		{[]string{one, other + "/absent"}, exit.Failure, "does not exist"},
		{[]string{"--kind", "hdd", one}, exit.Usage, "their own number and kind"},
		{[]string{"--lost", "0", one}, exit.Usage, "--lost needs --code"},
		{[]string{"--disks", "6", "--kind", "tape"}, exit.Usage, `hdd or ssd, not "tape"`},
		{[]string{"--disks", "-1", "--kind", "hdd"}, exit.Usage, "1 to 128 disks"},
		{nil, exit.Usage, "needs --code or --disks"},
		{[]string{"--disks", "0"}, exit.Usage, "1 to 128 disks"},
		{[]string{"--disks", "6", "--code", "4+2"}, exit.Usage, "takes no --code"},
		{[]string{"--code", "xcode:8"}, exit.Usage, "xcode:7 xcode:11"},
		{[]string{"--code", "4+2", "--lost", "sdb"}, exit.Usage, `not "sdb"`},
		{[]string{"--code", "4+2", "--read", "7"}, exit.Usage, "like 3+9"},
		{[]string{"--code", "4+2", "--svg", filepath.Join(svg, "below")}, exit.Failure, "cannot write the picture"},
	} {
		var output strings.Builder
		code := run(t.Context(), append([]string{"ecfs", "analyze"}, test.arguments...), console.New(&output, &output))
		if code != test.code || !strings.Contains(output.String(), test.want) {
			t.Errorf("%q exits %d and does not say %q:\n%s", test.arguments, code, test.want, &output)
		}
	}
	if drawn, err := os.ReadFile(svg); err != nil || !strings.HasPrefix(string(drawn), "<svg") {
		t.Errorf("the picture is %.20q, %v", drawn, err)
	}
}

func TestCreateMentionsWhatAnalyzeRecommends(t *testing.T) {
	t.Setenv("ECFS_INDEX_DIR", t.TempDir())
	for _, test := range []struct {
		disks     int
		flags     []string
		mentioned bool
	}{{12, nil, true}, {12, []string{"--code", "8+2"}, false}, {6, nil, false}} {
		dir, arguments := t.TempDir(), append([]string{"ecfs", "create", "--size", "64M"}, test.flags...)
		for disk := range test.disks {
			arguments = append(arguments, fmt.Sprintf("%s/%d.img", dir, disk))
		}
		var stdout, stderr strings.Builder
		code := run(t.Context(), arguments, console.New(&stdout, &stderr))
		if code != exit.OK || strings.Contains(stderr.String(), "recommends") != test.mentioned ||
			test.mentioned && !strings.Contains(stderr.String(), "profile set --code rs:9+3") {
			t.Errorf("%+v exits %d:\n%s", test, code, &stderr)
		}
	}
}
