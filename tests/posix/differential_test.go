package posix

import (
	"flag"
	"fmt"
	"hash/crc32"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testmount"
)

var (
	seeds = flag.Int("seeds", 3, "how many seeds the differential test tries")
	calls = flag.Int("calls", 2000, "how many calls it makes for each")
)

// A side is one of the two filesystems, with the files that are open on it.
type side struct {
	path string
	dir  int
	open [4]int
	// ext4 is set when the host is ext4, the measure for what POSIX leaves open.
	ext4 bool
}

func (s *side) begin(t *testing.T) {
	must(t, os.Mkdir(s.path, 0o777))
	must(t, os.Chmod(s.path, 0o777))
	s.dir, s.open = open(t, s.path, unix.O_PATH), [4]int{-1, -1, -1, -1}
	t.Cleanup(func() {
		for _, fd := range append(s.open[:], s.dir) {
			_ = unix.Close(fd)
		}
	})
}

func (s *side) describe(st *unix.Stat_t) string {
	text := fmt.Sprintf("mode=%o owner=%d:%d", st.Mode, st.Uid, st.Gid)
	isDir := st.Mode&unix.S_IFMT == unix.S_IFDIR
	if !isDir {
		text += fmt.Sprintf(" size=%d", st.Size)
	}
	if !isDir || s.ext4 {
		text += fmt.Sprintf(" links=%d", st.Nlink)
	}
	// The calls set only times long past, so a recent one was set by a change.
	if s.ext4 && st.Mtim.Sec < time.Now().Unix()-1e6 {
		text += fmt.Sprint(" mtime=", st.Mtim)
	}
	return text
}

func describeXattrs(path string) (text string) {
	list, value := make([]byte, 4096), make([]byte, 4096)
	length, err := unix.Llistxattr(path, list)
	for _, name := range slices.Sorted(strings.SplitSeq(string(list[:max(length, 0)]), "\x00")) {
		// The host may label its files.
		if name != "" && !strings.HasPrefix(name, "security.") {
			length, err := unix.Lgetxattr(path, name, value)
			text += fmt.Sprintf(" %s=%x,%v", name, value[:max(length, 0)], err)
		}
	}
	return fmt.Sprint(text, " ", err)
}

// tree describes every file.
func (s *side) tree(t *testing.T) (lines []string) {
	must(t, filepath.WalkDir(s.path, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		st := stat(t, path)
		line := fmt.Sprint(strings.TrimPrefix(path, s.path), " ", entry.Type(), " ", s.describe(&st), describeXattrs(path))
		if target, err := os.Readlink(path); err == nil {
			line += " -> " + target
		} else if entry.Type().IsRegular() {
			line += fmt.Sprintf(" %x", crc32.ChecksumIEEE(read(t, path)))
		}
		lines = append(lines, line)
		return nil
	}))
	return lines
}

func compareTrees(t *testing.T, ours, host *side) {
	t.Helper()
	if got, want := ours.tree(t), host.tree(t); !slices.Equal(got, want) {
		only := func(a, b []string) string {
			return strings.Join(slices.DeleteFunc(slices.Clone(a), func(s string) bool { return slices.Contains(b, s) }), "\n")
		}
		t.Fatalf("only on ecfs:\n%s\nonly on the host:\n%s", only(got, want), only(want, got))
	}
}

// As root it also makes calls as two other users.
func TestRandomCallsMatchTheHostFilesystem(t *testing.T) {
	users, start := []int{os.Geteuid()}, func(t *testing.T) *testmount.Array { return testmount.Start(t) }
	if os.Geteuid() == 0 {
		users, start = []int{0, 0, 0, 60001, 60002}, startShared
	}
	a := start(t)
	var hostFS unix.Statfs_t
	must(t, unix.Statfs(a.Home, &hostFS))
	sides := func(seed int) (ours, host *side) {
		name, ext4 := fmt.Sprint("seed", seed), hostFS.Type == unix.EXT4_SUPER_MAGIC
		return &side{path: filepath.Join(a.Dir, name), ext4: ext4}, &side{path: filepath.Join(a.Home, name), ext4: ext4}
	}
	var passed []int
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			ours, host := sides(seed)
			ours.begin(t)
			host.begin(t)
			g := generator{Rand: rand.New(rand.NewPCG(uint64(seed), 0)), users: users}
			var history []string
			for i := range *calls {
				user, c := users[g.IntN(len(users))], g.call()
				var got, want string
				asUser(user, func() { got, want = c.run(ours), c.run(host) })
				history = append(history, fmt.Sprintf("%d: user %d: %s = %s", i, user, c.text, got))
				if got != want {
					t.Fatalf("%s\nbut the host gave %s", strings.Join(history[max(0, i-30):], "\n"), want)
				}
			}
			compareTrees(t, ours, host)
			passed = append(passed, seed)
		})
	}
	// Now from the disks, and not from the kernel's caches.
	a.Remount(a.Without(0, 3), "ro")
	for _, seed := range passed {
		ours, host := sides(seed)
		compareTrees(t, ours, host)
	}
	checkUnmounted(a)
}
