package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
)

func TestAnalyzeCommand(t *testing.T) {
	svg := filepath.Join(t.TempDir(), "stripe.svg")
	for _, test := range []struct {
		arguments []string
		code      exit.Code
		want      string
	}{
		{[]string{"--code", "X-Code:7", "--layout", "EDP", "--lost", "3", "--read", "0 + 9", "--svg", svg}, exit.OK, "8 read, 1 decoded, 1 extra"},
		{[]string{"--code", "4+2", "--lost", "0, 5", "--cell", "16k", "--json"}, exit.OK, `"cell_bytes":16384`},
		{[]string{"--disks", "6", "--json"}, exit.OK, `"recommended":"rs:4+2"`},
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
