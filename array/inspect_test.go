package array_test

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/ecfs/ecfs/array"
)

func TestInspectDescribesDisksThatAreInUse(t *testing.T) {
	dir := t.TempDir()
	image, link := filepath.Join(dir, "image"), filepath.Join(dir, "link")
	held, _, err := array.OpenDevices([]string{image}, array.OpenOptions{Create: true, Size: 8 << 20})
	if err = errors.Join(err, os.Symlink(image, link)); err != nil {
		t.Fatal(err)
	}
	defer held[0].Close()
	infos, err := array.Inspect([]string{image, link, dir})
	if err != nil || len(infos) != 2 {
		t.Fatalf("got %+v, %v", infos, err)
	}
	if want := held[0].Info(); infos[0].Size != want.Size || infos[0].Rotational != want.Rotational || infos[1].Size < want.Size {
		t.Errorf("got %+v, want the first like %+v", infos, want)
	}
	if _, err := array.Inspect([]string{image, link + "s"}); !errors.Is(err, array.ErrNotFound) {
		t.Errorf("an absent disk gave %v", err)
	}
}
