package gf

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// A flawedKernel spoils one bit of its last output.
type flawedKernel struct{ Kernel }

func (k flawedKernel) Apply(buffers [][]byte) {
	k.Kernel.Apply(buffers)
	buffers[len(buffers)-1][200] ^= 1
}

func flawed(name string, when func(Matrix) bool) family {
	return family{name, func(m Matrix) Kernel {
		if when(m) {
			return flawedKernel{newLibraryKernel(m)}
		}
		return newLibraryKernel(m)
	}, shapesUpTo(6, 2)}
}

func TestWrongKernelsArePassedOver(t *testing.T) {
	sound := flawed("sound", func(Matrix) bool { return false })
	lacking := family{name: "lacking", make: func(Matrix) Kernel { return nil }}
	m := Matrix{{0x53, 7}, {1, 2}, {3, 4}, {5, 6}, {8, 9}}
	for flaw, when := range map[string]func(Matrix) bool{
		"always":          func(Matrix) bool { return true },
		"XOR":             Matrix.IsXOR,
		"five outputs":    func(m Matrix) bool { return len(m) == 5 },
		"one coefficient": func(m Matrix) bool { return slices.ContainsFunc(m, func(row []byte) bool { return row[0] == 0x53 }) },
	} {
		bad := flawed("bad", when)
		for instead, c := range map[string]choice{
			"the sound kernels": choose(sound, lacking, bad, sound),
			"plain arithmetic":  choose(bad, sound),
		} {
			if c.fault == nil || !strings.Contains(c.fault.Error(), "the bad kernels differ") || !strings.HasSuffix(c.fault.Error(), "using "+instead) {
				t.Fatalf("%s: the fault is %v", flaw, c.fault)
			}
			inputs, got := randomMatrix(rand.NewChaCha8([32]byte{}), 2, 300), NewMatrix(len(m), 300)
			c.make(m).Apply(slices.Concat(inputs, got))
			for i, row := range m {
				want := make([]byte, 300)
				for at := range want {
					want[at] = longMul(row[0], inputs[0][at]) ^ longMul(row[1], inputs[1][at])
				}
				if !bytes.Equal(got[i], want) {
					t.Fatalf("%s: %s gave wrong bytes", flaw, instead)
				}
			}
		}
	}
}

func TestThisProcessorKeepsItsKernels(t *testing.T) {
	if err := Fault(); err != nil {
		t.Fatal(err)
	}
	if c := choose(flawed("sound", func(Matrix) bool { return false }), family{"matrix", newLibraryKernel, shapesUpTo(10, 10)}); c.fault != nil {
		t.Fatal(c.fault)
	}
}
