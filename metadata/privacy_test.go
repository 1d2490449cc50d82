package metadata

import (
	"strings"
	"testing"

	"github.com/ecfs/ecfs/array"
)

func TestIndexOutsideTheDisksEncryptionIsWarnedOf(t *testing.T) {
	encrypted := func(path string) bool { return strings.HasPrefix(path, "/crypt") }
	for _, c := range []struct {
		disk, index string
		warned      bool
	}{{"/crypt/a", "/clear/index", true}, {"/crypt/a", "/crypt/index", false}, {"/clear/a", "/clear/index", false}} {
		warning := exposure([]array.DiskStatus{{Path: c.disk, State: array.Online}}, c.index, encrypted)
		if (warning != "") != c.warned || c.warned && !strings.Contains(warning, c.index) {
			t.Errorf("%+v: %q", c, warning)
		}
	}
}
