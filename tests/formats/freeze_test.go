package formats_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild"
)

var freezeTo = flag.String("freeze", "", "make images of this build's format in a new `directory`")

const diskSize = 32 << 20

// Each recipe leaves its array unmounted.
var recipes = map[string]func(*testing.T, *testmount.Array) manifest{
	"codes": everyCode, "adapted": adaptedParity, "crashed": crashedAtWork, "damaged": damagedAndRepaired,
	"runs": bandedChunks, "summary": summarizedSegments,
}

// TestFreeze shows how the images were made, and makes those of the next format.
func TestFreeze(t *testing.T) {
	if *freezeTo == "" {
		t.Skip("runs with -freeze")
	}
	testenv.NeedRoot(t)
	must(t, os.Mkdir(*freezeTo, 0o755))
	for name, recipe := range recipes {
		t.Run(name, func(t *testing.T) {
			a := testmount.New(t)
			m := recipe(t, a)
			for _, disk := range a.Disks {
				m.Disks = append(m.Disks, filepath.Base(disk))
			}
			v := openVolume(t, a.Disks, true)
			m.State, m.Codes = string(v.Status().State), storedCodes(v.Status())
			must(t, v.Close())
			text, err := json.MarshalIndent(m, "", "\t")
			must(t, err)
			stem := filepath.Join(*freezeTo, name)
			must(t, os.WriteFile(stem+".json", append(text, '\n'), 0o644))
			tar(t, append([]string{"--numeric-owner", "--sparse", "--hole-detection=raw", "-cJf", stem + ".tar.xz", "-C", a.Home}, m.Disks...)...)
		})
	}
}

// content differs in every block, yet it and its parity compress well.
func content(name string, size int) (data []byte) {
	for len(data) < size {
		pattern := sha256.Sum256(fmt.Append(nil, name, len(data)))
		data = append(data, bytes.Repeat(pattern[:31], 133)[:4096]...)
	}
	return data[:size]
}

func store(t *testing.T, a *testmount.Array, name string, size int) {
	t.Helper()
	must(t, os.WriteFile(filepath.Join(a.Dir, name), content(name, size), 0o644))
}

func shell(t *testing.T, a *testmount.Array, script string) {
	t.Helper()
	if output, err := exec.CommandContext(t.Context(), "sh", "-ec", `cd "$0";`+script, a.Dir).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
}

func begin(t *testing.T, a *testmount.Array, disks []string, flags ...string) {
	t.Helper()
	a.Create(disks, append([]string{"--name", "frozen", "--code", "4+2", "--cell", "4K"}, flags...)...)
	a.Mount(a.Disks)
	shell(t, a, "chmod 755 .; mkdir -m 777 inbox")
}

func folder(t *testing.T, a *testmount.Array, name string, flags ...string) {
	t.Helper()
	must(t, os.Mkdir(filepath.Join(a.Dir, name), 0o755))
	a.Run(slices.Concat([]string{"profile", "set", "--cell", "4K"}, flags, []string{filepath.Join(a.Dir, name)})...)
}

func settle(a *testmount.Array) {
	a.Eventually("the jobs have ended", func() bool { return len(a.Status().Jobs) == 0 })
}

func everyCode(t *testing.T, a *testmount.Array) manifest {
	begin(t, a, a.Images(13, diskSize))
	for _, profile := range []string{
		"rs:4+2 standard", "rs:4+2 rotated", "rs:6+3 frm", "mirror:3", "lrc:6+2+2", "lrc:8+2+3", "ufp:2,4+2",
		"rdp:5 standard", "rdp:7 edp", "evenodd:5", "star:5", "xcode:5 vertical", "xcode:7 tuned", "hdp:7", "bpcode:5",
		"v2code:9", "tcode:13", "clay:4+2", "clay:3+2", "fusion:6+3", "carousel:6,4,4,6", "carousel:6,3,4,5", "carousel:6,4,5,6",
	} {
		code, layout, _ := strings.Cut(profile, " ")
		folder(t, a, profile, "--code", code, "--layout", layout)
		store(t, a, profile+"/small", 1000)
		store(t, a, profile+"/large", 600_001)
	}
	defer a.Unmount()
	return manifest{Spare: 2, Files: survey(t, a.Dir)}
}

// adaptedParity has segments in Fusion's MSR form, and regrouped UFP-LRC ones.
func adaptedParity(t *testing.T, a *testmount.Array) manifest {
	begin(t, a, a.Images(10, diskSize))
	folder(t, a, "ufp", "--code", "ufp:2,4+2")
	folder(t, a, "fusion", "--code", "fusion:6+3")
	store(t, a, "ufp/file", 3<<20)
	store(t, a, "fusion/hot", 3<<20)
	files := survey(t, a.Dir)
	adapt(t, a, "fusion/hot")
	return manifest{Spare: 2, Files: files}
}

// adapt turns a hot file to Fusion's MSR form, has two disks' risk regroup the LRCs, and unmounts.
func adapt(t *testing.T, a *testmount.Array, hot string) {
	t.Helper()
	a.Remount(a.Disks)
	for _, disk := range slices.Repeat(a.Disks, 2) {
		a.Run("disk", "offline", a.Dir, disk)
		shell(t, a, "dd if="+hot+" iflag=direct bs=1M of=/dev/null")
		a.Run("disk", "online", a.Dir, disk)
		settle(a)
	}
	for _, disk := range a.Disks[4:6] {
		a.Run("disk", "risk", a.Dir, disk, "high")
	}
	a.Eventually("the segments are regrouped", func() bool { return strings.Contains(a.Run("events", a.Dir), "regroup") })
	settle(a)
	a.Unmount()
}

// crashedAtWork is killed with a disk offline, a job paused, a stripe open and a file unlinked but in use.
func crashedAtWork(t *testing.T, a *testmount.Array) manifest {
	disks := a.Directories(7)
	begin(t, a, disks, "--size", fmt.Sprint(diskSize))
	store(t, a, "large", 2<<20)
	store(t, a, "\xff\x01 not UTF-8", 10)
	store(t, a, strings.Repeat("n", 255), 5000)
	shell(t, a, `mkdir -p a/b; ln large a/hard; ln -s ../large a/soft; mkfifo a/fifo; mknod a/char c 1 3; mknod a/block b 259 70000
		: >empty; chown 1000:2000 empty; chmod 6755 empty; chmod 1777 a/b
		touch -d '1931-02-03 04:05:06.789012345Z' empty; touch -d 2400-01-01Z a/fifo
		setfacl -m u:1000:rw large; setfacl -dm g:2000:rx a; cp large clone; cp large holes
		fallocate -p -o 5000 -l 300000 holes; truncate -s 3000000 holes; printf changed | dd of=clone bs=1 seek=70001 conv=notrunc`)
	must(t, unix.Mknod(a.Dir+"/a/socket", unix.S_IFSOCK|0o644, 0))
	must(t, unix.Setxattr(a.Dir+"/large", "user.empty", nil, 0))
	must(t, unix.Setxattr(a.Dir+"/large", "user.full", content("attribute", 64<<10), 0))
	a.Run("disk", "remove", a.Dir, disks[6])
	a.Disks = disks[:6]
	a.Run("disk", "risk", a.Dir, disks[1], "high")
	a.Run("disk", "domain", a.Dir, disks[1], "shelf 1")
	a.Run("scrub", a.Dir)
	a.Unmount()
	v := openVolume(t, a.Disks, false)
	must(t, v.Meta.Checkpoint())
	must(t, v.Close())

	a.Mount(a.Disks)
	for setting, value := range map[string]string{"grace": "2h", "rate": "1K", "fusion-budget": "3M"} {
		a.Run("set", a.Dir, setting, value)
	}
	a.Run("scrub", "--no-wait", a.Dir)
	a.Run("job", "pause", a.Dir, "scrub")
	a.Run("disk", "offline", a.Dir, disks[3])
	store(t, a, "orphan", 20_000)
	orphan, err := os.Open(a.Dir + "/orphan")
	must(t, err)
	defer orphan.Close()
	must(t, os.Remove(a.Dir+"/orphan"))
	// Together these make one commit that is longer than a chunk.
	for i := range 5 {
		must(t, unix.Setxattr(a.Dir+"/a", fmt.Sprint("user.", i), content(fmt.Sprint(i), 64<<10), 0))
	}
	for i, size := range []int{1_200_000, 100, 7000} {
		store(t, a, fmt.Sprint("journalled", i), size)
		a.Run("sync", a.Dir)
	}
	defer a.Kill()
	return manifest{Spare: 1, Files: survey(t, a.Dir)}
}

// damagedAndRepaired has a file past saving, a record that fsck set aside, and a file half truncated.
func damagedAndRepaired(t *testing.T, a *testmount.Array) manifest {
	begin(t, a, a.Images(6, diskSize))
	store(t, a, "kept", 300_000)
	store(t, a, "trimming", 100_000)
	folder(t, a, "inbox/mirror", "--code", "mirror:3")
	store(t, a, "inbox/mirror/lost", 100_000)
	shell(t, a, "mv inbox/mirror/lost inbox; rmdir inbox/mirror")
	trimming := describe(t, a.Dir+"/trimming").Inode
	a.Unmount()
	update := func(change func(*metadata.Tx) error) {
		v := openVolume(t, a.Disks, false)
		must(t, v.Meta.Update(change))
		must(t, v.Close())
	}
	update(func(tx *metadata.Tx) error {
		tx.Put(metadata.AppendFileKey(nil, trimming, 77), []byte("of no known kind"))
		return nil
	})
	if result := a.Try(append([]string{"fsck", "--repair"}, a.Disks...)...); result.Code != 1 {
		t.Fatalf("fsck: %+v", result)
	}
	block := content("inbox/mirror/lost", 4096)
	for _, disk := range a.Disks {
		data, err := os.ReadFile(disk)
		must(t, err)
		must(t, os.WriteFile(disk, bytes.ReplaceAll(data, block, make([]byte, len(block))), 0o600))
	}
	a.Try(append([]string{"scrub"}, a.Disks...)...)
	update(func(tx *metadata.Tx) error {
		n, err := tx.Inode(trimming)
		n.Size, n.Trimming = 40_000, true
		tx.PutInode(&n)
		tx.PutOrphan(trimming)
		return err
	})
	a.Mount(a.Disks, "ro")
	defer a.Unmount()
	files := survey(t, a.Dir)
	if a.Status().State != rebuild.Damaged || files["./inbox/lost"].Content != unreadable {
		t.Fatal("the file has survived")
	}
	return manifest{Spare: 2, Files: files}
}
