package posix

import (
	"bytes"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
)

func TestSQLiteInWALModeSurvivesAKilledDaemon(t *testing.T) {
	testenv.NeedPrograms(t, "sqlite3")
	a := testmount.Start(t)
	db := filepath.Join(a.Dir, "db")
	run(t, "sqlite3", db, `pragma journal_mode=wal; pragma synchronous=full; pragma mmap_size=50000000;
		create table t(a integer primary key, b); create index i on t(b);
		with recursive n(i) as (select 1 union all select i+1 from n where i<1200) insert into t select i, randomblob(900) from n;`+
		strings.Repeat("update t set b = randomblob(700) where a % 97 = abs(random()) % 97;", 10)+
		"delete from t where a % 4 = 0; vacuum;")
	a.Kill()
	a.Mount(a.Without(2, 5))
	if got := run(t, "sqlite3", db, "pragma integrity_check; select count(*) from t"); got != "ok\n900\n" {
		t.Fatalf("SQLite says %q", got)
	}
}

func TestEachWayToAskForDurabilityGetsIt(t *testing.T) {
	a := testmount.Start(t)
	data := randomBytes(1, 3*4096)
	writeWith := func(flags int) func(string) error {
		return func(path string) error {
			fd := open(t, path, unix.O_CREAT|unix.O_WRONLY|flags)
			defer unix.Close(fd)
			return errOf(unix.Write(fd, data))
		}
	}
	for name, write := range map[string]func(path string) error{
		"O_SYNC":  writeWith(unix.O_SYNC),
		"O_DSYNC": writeWith(unix.O_DSYNC | unix.O_DIRECT),
		"fsync of the directory": func(path string) error {
			must(t, os.WriteFile(path, data, 0o644))
			dir := open(t, a.Dir, unix.O_RDONLY)
			defer unix.Close(dir)
			return unix.Fsync(dir)
		},
		"msync of a mapping that outlives its descriptor": func(path string) error {
			fd := open(t, path, unix.O_CREAT|unix.O_RDWR)
			must(t, unix.Ftruncate(fd, int64(len(data))))
			mapping, err := unix.Mmap(fd, 0, len(data), unix.PROT_WRITE, unix.MAP_SHARED)
			must(t, err)
			t.Cleanup(func() { _ = unix.Munmap(mapping) })
			must(t, unix.Close(fd))
			copy(mapping, data)
			return unix.Msync(mapping, unix.MS_SYNC)
		},
	} {
		must(t, write(filepath.Join(a.Dir, name)))
		a.Kill()
		a.Mount(a.Disks)
		if !bytes.Equal(read(t, a.Dir, name), data) {
			t.Errorf("%s: the bytes are lost", name)
		}
	}
}

func TestSignalsNeitherDropNorSplitAWrite(t *testing.T) {
	a := testmount.Start(t)
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, unix.SIGUSR1)
	defer signal.Stop(signals)
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	var done atomic.Bool
	var interrupter sync.WaitGroup
	thread := unix.Gettid()
	interrupter.Go(func() {
		for ; !done.Load(); time.Sleep(50 * time.Microsecond) {
			_ = unix.Tgkill(os.Getpid(), thread, unix.SIGUSR1)
		}
	})
	defer interrupter.Wait()
	defer done.Store(true)

	const record = 100_000
	data := randomBytes(1, 200*record)
	fd := open(t, filepath.Join(a.Dir, "log"), unix.O_CREAT|unix.O_WRONLY|unix.O_APPEND|unix.O_SYNC)
	for off := 0; off < len(data); off += record {
		if n, err := unix.Write(fd, data[off:][:record]); n != record {
			t.Errorf("the write at %d gave %d, %v", off, n, err)
		}
	}
	must(t, unix.Close(fd))
	a.Remount(a.Disks)
	if !bytes.Equal(read(t, a.Dir, "log"), data) || len(signals) == 0 {
		t.Fatal("the file differs, or no signal came")
	}
}

func TestCopiesShareSpaceUnlessTheirProfilesDiffer(t *testing.T) {
	a := testmount.Start(t)
	const size = 24 << 20
	data := randomBytes(1, size)
	must(t, os.WriteFile(filepath.Join(a.Dir, "original"), data, 0o644))
	must(t, os.Mkdir(filepath.Join(a.Dir, "safe"), 0o755))
	a.Run("profile", "set", "--code", "3+3", filepath.Join(a.Dir, "safe"))
	used := func() int64 {
		var st unix.Statfs_t
		a.Run("sync", a.Dir)
		must(t, unix.Statfs(a.Dir, &st))
		return int64(st.Blocks-st.Bfree) * st.Frsize
	}
	copyTo := func(name string) (cost int64) {
		before := used()
		src, dst := open(t, filepath.Join(a.Dir, "original"), unix.O_RDONLY), open(t, filepath.Join(a.Dir, name), unix.O_CREAT|unix.O_WRONLY)
		defer unix.Close(src)
		defer unix.Close(dst)
		must(t, errOf(copyRange(src, 0, dst, 0, size)))
		return used() - before
	}
	if shared, own := copyTo("clone"), copyTo("safe/copy"); shared > size/8 || own < size {
		t.Errorf("a clone took %d bytes, and a copy under another profile %d", shared, own)
	}
	must(t, os.WriteFile(filepath.Join(a.Dir, "original"), []byte("changed"), 0o644))
	a.Remount(a.Without(0, 1), "ro")
	if !bytes.Equal(read(t, a.Dir, "clone"), data) || stat(t, a.Dir, "clone").Blocks != size/512 {
		t.Error("the clone changed with the original")
	}
	a.Remount(a.Without(0, 1, 2), "ro")
	if !bytes.Equal(read(t, a.Dir, "safe/copy"), data) {
		t.Error("the copy differs")
	}
}

func TestAReadOfThousandsOfPiecesIsWhole(t *testing.T) {
	a := testmount.Start(t)
	want := make([]byte, 4000)
	fd := open(t, filepath.Join(a.Dir, "f"), unix.O_CREAT|unix.O_WRONLY)
	for off := 1; off < len(want); off += 2 {
		want[off] = byte(off)
		must(t, errOf(unix.Pwrite(fd, want[off:][:1], int64(off))))
	}
	must(t, unix.Close(fd))
	a.Remount(a.Disks)
	if !bytes.Equal(read(t, a.Dir, "f"), want) {
		t.Fatal("the file differs")
	}
}
