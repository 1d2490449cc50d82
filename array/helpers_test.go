package array_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
)

const (
	kib      = 1 << 10
	mib      = 1 << 20
	block    = array.BlockSize
	diskSize = 32 * mib
)

// simulate runs a test on a simulated clock, and checks that it leaks no buffer.
func simulate(t *testing.T, test func(t *testing.T)) {
	t.Helper()
	before := array.BufferBytesInUse()
	synctest.Test(t, test)
	if leaked := array.BufferBytesInUse() - before; leaked != 0 {
		t.Errorf("%d bytes of buffers leaked", leaked)
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// refused requires an error of the given kind that mentions each of the words.
func refused(t testing.TB, err, kind error, words ...string) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got %v, want %v", err, kind)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Fatalf("%q does not mention %q", err, word)
		}
	}
}

func createWith(t testing.TB, devs []array.Device, o array.CreateOptions) *array.Array {
	t.Helper()
	a, err := array.Create(devs, o)
	check(t, err)
	t.Cleanup(func() { a.Close() })
	check(t, a.Publish([]byte("first")))
	return a
}

func create(t testing.TB, disks int) (*array.Array, *simdisk.Shelf) {
	t.Helper()
	shelf := simdisk.NewShelf(1, disks, diskSize)
	return createWith(t, shelf.Devices(), array.CreateOptions{Name: "media"}), shelf
}

func assemble(t testing.TB, devs []array.Device) *array.Array {
	t.Helper()
	a, err := array.Assemble(devs, array.Options{})
	check(t, err)
	t.Cleanup(func() { a.Close() })
	return a
}

func remount(t testing.TB, a *array.Array, shelf *simdisk.Shelf, without ...int) *array.Array {
	t.Helper()
	check(t, a.Close())
	return assemble(t, shelf.Devices(without...))
}

// rescan first lets a failed disk drain, since a Rescan passes over one that has not.
func rescan(a *array.Array) []array.DiskID {
	synctest.Wait()
	return a.Rescan()
}

// states spells the disks' states, as in "online failed".
func states(a *array.Array) string {
	var words []string
	for _, d := range a.Disks() {
		words = append(words, d.State.String())
	}
	return strings.Join(words, " ")
}

func request(op array.Op, c array.Chunk, off int64, data []byte) *array.Request {
	return &array.Request{Op: op, Chunk: c, Offset: off, Data: [][]byte{data}}
}

func pattern(seed byte, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func write(a *array.Array, c array.Chunk, data []byte) error {
	return a.Do(request(array.WriteDurable, c, 0, data))[0]
}

func requireContent(t testing.TB, a *array.Array, c array.Chunk, want []byte) {
	t.Helper()
	got := make([]byte, len(want))
	check(t, a.Do(request(array.Read, c, 0, got))[0])
	if !bytes.Equal(got, want) {
		t.Fatalf("chunk %v holds other bytes than were written", c)
	}
}
