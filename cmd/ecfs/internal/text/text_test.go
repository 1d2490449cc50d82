package text

import (
	"os/exec"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/ecfs/ecfs/internal/testenv"
)

func TestEscapes(t *testing.T) {
	for _, c := range []struct{ name, safe, valid string }{
		{"café 写真", "café 写真", "café 写真"},
		{"a\x1b[2Jb\n", `a\x1b[2Jb\n`, "a\x1b[2Jb\n"},
		{"latin\xe9", `latin\xe9`, `latin\xe9`},
		{"x\u202egpj", `x\u202egpj`, "x\u202egpj"},
	} {
		if Safe(c.name) != c.safe || Valid(c.name) != c.valid {
			t.Errorf("%q: Safe gives %q and Valid %q", c.name, Safe(c.name), Valid(c.name))
		}
	}
}

func TestShellReadsWordsBack(t *testing.T) {
	testenv.NeedPrograms(t, "bash")
	words := []string{"/srv/media", "disk 1", "it's", "$HOME;*", "", "new\nline's \\", "latin\xe9"}
	out, err := exec.Command("bash", "-c", `printf '%s|' `+Shell(words...)).Output()
	if want := strings.Join(words, "|") + "|"; err != nil || string(out) != want {
		t.Errorf("the shell read %q, %v; want %q", out, err, want)
	}
}

func TestValidThroughoutLeavesTheOriginalAlone(t *testing.T) {
	type inner struct{ Name string }
	type report struct {
		inner
		List   []inner
		Counts map[string]int
		More   *inner
		None   []string
		When   time.Time
	}
	with := func(name string) report {
		return report{inner{name}, []inner{{name}}, map[string]int{name: 1}, &inner{name}, nil, time.Unix(1, 0)}
	}
	original := with("a\xff")
	if got := ValidThroughout(original); !reflect.DeepEqual(got, with(`a\xff`)) || !reflect.DeepEqual(original, with("a\xff")) {
		t.Errorf("%+v became %+v", original, got)
	}
}
