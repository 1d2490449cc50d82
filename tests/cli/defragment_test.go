package cli_test

import (
	"bytes"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/ecfs/ecfs/internal/testmount"
	"github.com/ecfs/ecfs/rebuild"
)

func TestDefragment(t *testing.T) {
	a := testmount.Start(t)
	requireSaid(t, a.Run("set", a.Dir, "Defragment", "OFF"), "defragment", "off")
	path, want := a.Dir+"/an image", content(4<<20)
	file, err := os.Create(path)
	must(t, err)
	for _, block := range rand.Perm(len(want) / 4096) {
		_, err := file.WriteAt(want[block*4096:][:4096], int64(block*4096))
		must(t, err)
	}
	must(t, file.Close())

	requireSaid(t, a.Run("profile", "show", a.Dir), "is scattered in 1 file")
	if plan := decode[rebuild.Scatter](t, a.Run("defragment", "--dry-run", "--json", path)); plan.Bytes != int64(len(want)) {
		t.Errorf("the plan is %+v", plan)
	}
	requireSaid(t, a.Run("defragment", a.Dir+"/"), "defragment finished")
	requireSaid(t, a.Run("defragment", "-n", path), "nothing is scattered")
	refuse(t, a.Try("defragment", a.Dir+"/absent"), 1, "absent")
	refuse(t, a.Try("set", a.Dir, "defragment", "soon"), 2, "soon")

	a.Run("set", a.Dir, "defragment", "2 hours")
	a.Remount(a.Without(0, 1), "ro")
	if got := decode[rebuild.Settings](t, a.Run("set", "--json", a.Dir)); got.DefragmentSeconds != 7200 {
		t.Errorf("the settings are %+v", got)
	}
	got, err := os.ReadFile(path)
	if must(t, err); !bytes.Equal(got, want) {
		t.Error("the file has changed")
	}
}
