package fs

import (
	"errors"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild"
)

const root = metadata.RootIno

// A fixture is a filesystem at 4+2 on six simulated disks.
type fixture struct {
	*FS
	t     testing.TB
	shelf *simdisk.Shelf
}

func newFixture(t testing.TB) *fixture { return newFixtureOfSize(t, 64<<20) }

func newFixtureOfSize(t testing.TB, diskSize int64) *fixture {
	x := &fixture{t: t, shelf: simdisk.NewShelf(1, 6, diskSize)}
	must(t, rebuild.Create(x.shelf.Devices(), rebuild.CreateOptions{Code: "4+2"}))
	x.open(rebuild.Options{})
	t.Cleanup(func() { _ = x.close() })
	return x
}

func (x *fixture) open(o rebuild.Options, without ...int) {
	x.t.Helper()
	v, err := rebuild.Open(x.shelf.Devices(without...), o)
	must(x.t, err)
	x.FS, err = New(v, Options{})
	must(x.t, err)
}

func (x *fixture) close() error {
	f := x.FS
	if f == nil {
		return nil
	}
	x.FS = nil
	return errors.Join(f.Close(), f.volume.Close())
}

func (x *fixture) reopen(o rebuild.Options, without ...int) {
	x.t.Helper()
	must(x.t, x.close())
	x.open(o, without...)
}

// crash cuts the power and opens what the disks then hold.
func (x *fixture) crash() {
	x.t.Helper()
	x.shelf.CutPower()
	_ = x.close()
	x.shelf.RestorePower()
	x.open(rebuild.Options{})
}

// make creates a file and drops the hold on it.
func (x *fixture) make(dir uint64, name string, mode uint32) uint64 {
	x.t.Helper()
	n, err := x.Create(dir, name, NewFile{Mode: mode, Target: "target"})
	must(x.t, err)
	x.Forget(n.Ino, 1)
	return n.Ino
}

func (x *fixture) file(dir uint64, name string) uint64 {
	x.t.Helper()
	return x.make(dir, name, syscall.S_IFREG|0o644)
}

func (x *fixture) dir(dir uint64, name string) uint64 {
	x.t.Helper()
	return x.make(dir, name, syscall.S_IFDIR|0o755)
}

func (x *fixture) attr(ino uint64) metadata.Inode {
	x.t.Helper()
	n, err := x.GetAttr(ino)
	must(x.t, err)
	return n
}

func (x *fixture) write(ino uint64, off int64, data []byte) {
	x.t.Helper()
	must(x.t, x.Write(ino, off, data, WriteOptions{}))
}

func (x *fixture) content(ino uint64) []byte {
	x.t.Helper()
	data := make([]byte, x.attr(ino).Size)
	for off := 0; off < len(data); off += pieceSize {
		c, err := x.Read(ino, int64(off), pieceSize, ReadOptions{KeepAtime: true})
		must(x.t, err)
		c.CopyTo(data[off:])
		c.Release()
	}
	return data
}

func (x *fixture) entries(dir uint64) (all []metadata.Entry) {
	x.t.Helper()
	for after, more := uint64(metadata.FirstCookie-1), true; more; {
		more = false
		must(x.t, x.ReadDir(dir, after, func(e metadata.Entry) bool {
			all, after, more = append(all, e), e.Cookie, true
			return true
		}))
	}
	return all
}

// fragment gives a file so many extents of one byte, with holes between them.
func (x *fixture) fragment(ino uint64, extents int) {
	x.t.Helper()
	for i := range extents {
		x.write(ino, int64(2*i), []byte{0xff})
	}
}

// tamper changes records behind the filesystem's back.
func (x *fixture) tamper(change func(*metadata.Tx)) {
	x.t.Helper()
	must(x.t, x.meta.Update(func(tx *metadata.Tx) error {
		change(tx)
		return nil
	}))
}

// records counts the keys with a prefix.
func (x *fixture) records(prefix ...byte) (n int) {
	x.t.Helper()
	must(x.t, x.meta.View(func(tx *metadata.Tx) error {
		tx.Scan(prefix, prefix, func(_, _ []byte) bool {
			n++
			return true
		})
		return nil
	}))
	return n
}

// requireEmpty checks that nothing but the root is left, in any table.
func (x *fixture) requireEmpty() {
	x.t.Helper()
	left := [...]int{
		x.records(byte(metadata.TableFiles)) - 1,
		x.records(byte(metadata.TableOrphans)),
		x.records(byte(metadata.TableReferences)),
	}
	usage, err := x.Statfs(root)
	must(x.t, err)
	if left != [3]int{} || usage.Files != 1 {
		x.t.Fatalf("left over: %v records of files, orphans and references; %d inodes counted", left, usage.Files)
	}
}

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

func wantErr(t testing.TB, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func errOf[T any](_ T, err error) error { return err }

func randomBytes(seed uint64, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(data)
	return data
}
