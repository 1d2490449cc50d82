package sim

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/fs"
	"github.com/ecfs/ecfs/metadata"
)

// A tree is the model: each file's bytes by its path. None is changed once made.
type tree map[string][]byte

func (w *world) present() tree { return w.moments[len(w.moments)-1] }

// change makes one call, which is atomic, and the same change in the model. It
// reports whether the call succeeded.
func (w *world) change(call func() error, apply func(tree)) bool {
	next := maps.Clone(w.present())
	apply(next)
	err := call()
	if errors.Is(err, syscall.ENOSPC) && w.shelf.Powered() {
		w.note("no space")
		return false
	}
	w.moments = append(w.moments, next)
	return w.succeeded(err)
}

func (w *world) name() string {
	return fmt.Sprintf("%sfile%d", pick(w, []string{"", "inner/"}), w.rng.IntN(5))
}

func (w *world) bytes(n int) []byte {
	var seed [32]byte
	for i := range 8 {
		seed[i] = byte(w.rng.Uint32())
	}
	data := make([]byte, n)
	_, _ = rand.NewChaCha8(seed).Read(data)
	return data
}

func (w *world) inode(name string) uint64 {
	ino, err := w.files.Resolve("/" + name)
	w.succeeded(err)
	return ino
}

func (w *world) parent(name string) (uint64, string) { return w.inode(path.Dir(name)), path.Base(name) }

func overwritten(file []byte, off int, data []byte) []byte {
	file = slices.Concat(file, make([]byte, max(0, off+len(data)-len(file))))
	copy(file[off:], data)
	return file
}

// work makes one call that a program might.
func (w *world) work() {
	name := w.name()
	if _, exists := w.present()[name]; !exists && !w.create(name) {
		return
	}
	size := len(w.present()[name])
	switch draw := w.rng.IntN(22); {
	case draw < 8:
		off := pick(w, []int{min(size, 1<<20), w.rng.IntN(size + 5000)})
		w.write(name, off, w.bytes(pick(w, []int{1, 700, 4096, 9000, 70_000, 300_000, 1 << 20})))
	case draw < 9:
		w.truncate(name, w.rng.IntN(size+5000))
	case draw < 10:
		w.punch(name, w.rng.IntN(size+1), 1+w.rng.IntN(100_000))
	case draw < 11:
		w.rename(name, w.name())
	case draw < 12:
		w.remove(name)
	case draw < 13:
		w.clone(name, w.name())
	case draw < 16:
		w.sync()
	case draw < 17:
		w.idle()
	case draw < 19:
		w.growTogether()
	default:
		w.note("read %s", name)
		if got, err := w.files.ReadFile(name); w.succeeded(err) && !bytes.Equal(got, w.present()[name]) {
			w.broken("%s reads wrong", name)
		}
	}
}

func (w *world) create(name string) bool {
	w.note("create %s", name)
	dir, base := w.parent(name)
	return w.change(func() error {
		n, err := w.files.Create(dir, base, fs.NewFile{Mode: syscall.S_IFREG | 0o644})
		if err == nil {
			w.files.Forget(n.Ino, 1)
		}
		return err
	}, func(t tree) { t[name] = nil })
}

func (w *world) write(name string, off int, data []byte) bool {
	w.note("write %d bytes at %d of %s", len(data), off, name)
	return w.change(func() error { return w.files.Write(w.inode(name), int64(off), data, fs.WriteOptions{}) }, func(t tree) {
		if off == 0 && len(t[name]) == 0 {
			t[name] = data
		} else {
			t[name] = overwritten(t[name], off, data)
		}
	})
}

func (w *world) truncate(name string, size int) {
	w.note("truncate %s to %d", name, size)
	w.change(func() error {
		_, err := w.files.SetAttr(w.inode(name), fs.Change{Fields: fs.SetSize, Size: int64(size)})
		return err
	}, func(t tree) { t[name] = overwritten(t[name], size, nil)[:size] })
}

func (w *world) punch(name string, off, length int) {
	w.note("punch %d bytes at %d of %s", length, off, name)
	w.change(func() error {
		return w.files.Fallocate(w.inode(name), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, int64(off), int64(length))
	}, func(t tree) { t[name] = overwritten(t[name], off, make([]byte, min(length, len(t[name])-off))) })
}

func (w *world) rename(from, to string) {
	w.note("rename %s to %s", from, to)
	oldDir, oldName := w.parent(from)
	newDir, newName := w.parent(to)
	w.change(func() error { return w.files.Rename(oldDir, oldName, newDir, newName, 0) }, func(t tree) {
		file := t[from]
		delete(t, from)
		t[to] = file
	})
}

func (w *world) remove(name string) {
	w.note("remove %s", name)
	dir, base := w.parent(name)
	if !w.change(func() error { return w.files.Unlink(dir, base) }, func(t tree) { delete(t, name) }) && w.shelf.Powered() {
		w.broken("a full array refused to delete %s", name)
	}
}

func (w *world) clone(from, to string) {
	if _, exists := w.present()[to]; from == to || len(w.present()[from]) == 0 || !exists && !w.create(to) {
		return
	}
	source := w.present()[from]
	off, at := w.rng.IntN(len(source)), w.rng.IntN(50_000)
	w.note("clone %s from %d to %s at %d", from, off, to, at)
	var copied int64
	w.change(func() (err error) {
		copied, err = w.files.Clone(w.inode(from), int64(off), w.inode(to), int64(at), int64(len(source)-off))
		if errors.Is(err, syscall.EXDEV) {
			return w.files.Write(w.inode(to), int64(at), source[off:], fs.WriteOptions{})
		}
		if err == nil && copied != int64(len(source)-off) {
			return fmt.Errorf("cloned only %d bytes", copied)
		}
		return err
	}, func(t tree) { t[to] = overwritten(t[to], at, source[off:]) })
}

func (w *world) sync() {
	w.note("sync")
	if w.succeeded(w.files.Sync()) {
		w.promise()
	}
}

// idle lets five seconds pass, after which all is durable with no call. A disk
// that hangs delays that until it is given up, and slow ones until they answer.
func (w *world) idle() {
	w.note("idle")
	time.Sleep(5 * time.Second)
	if w.shelf.Powered() && !w.hung && !w.slow.delaysCommits() {
		w.promise()
	}
}

func (w *world) promise() {
	status := w.volume.Status()
	if w.shelf.Powered() {
		w.moments, w.claim = []tree{w.present()}, &status
	}
}

const fillerPrefix = "filler"

// fill writes until the array is full.
func (w *world) fill() {
	data := w.bytes(400_000)
	for i := 0; ; i++ {
		name := fmt.Sprint(fillerPrefix, i)
		if _, exists := w.present()[name]; !exists && (!w.create(name) || !w.write(name, 0, data)) {
			return
		}
	}
}

// relieve deletes what fill wrote, and reports whether that was much.
func (w *world) relieve() bool {
	var deleted int
	for _, name := range slices.Sorted(maps.Keys(w.present())) {
		if strings.HasPrefix(name, fillerPrefix) && w.shelf.Powered() {
			deleted += len(w.present()[name])
			w.remove(name)
		}
	}
	return deleted > 6<<20
}

// observe reads the whole tree.
func (w *world) observe() (tree, error) {
	found := tree{}
	for _, dir := range []string{"", "inner"} {
		var names []string
		for after, more := uint64(0), true; more; {
			more = false
			err := w.files.ReadDir(w.inode(dir), after, func(e metadata.Entry) bool {
				if after, more = e.Cookie, true; strings.HasPrefix(e.Name, "fil") {
					names = append(names, path.Join(dir, e.Name))
				}
				return true
			})
			if err != nil {
				return nil, err
			}
		}
		for _, name := range names {
			data, err := w.files.ReadFile(name)
			if err != nil {
				return nil, err
			}
			found[name] = data
		}
	}
	return found, nil
}

// requireOneMoment checks that the tree is as it was at some moment since the
// last promise, and returns it. It returns nil if the power failed.
func (w *world) requireOneMoment() tree {
	w.t.Helper()
	found, err := w.observe()
	if !w.succeeded(err) {
		return nil
	}
	for _, moment := range w.moments {
		if maps.EqualFunc(found, moment, bytes.Equal) {
			return moment
		}
	}
	var differing []string
	for name, data := range found {
		if promised, exists := w.moments[0][name]; !exists || !bytes.Equal(data, promised) {
			differing = append(differing, name)
		}
	}
	w.broken("the tree is none of the %d since the last promise; it has %d files for %d, and differs in %v",
		len(w.moments), len(found), len(w.moments[0]), differing)
	return nil
}
