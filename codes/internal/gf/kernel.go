package gf

import (
	"slices"

	"github.com/klauspost/reedsolomon"
)

// Kernel multiplies buffers by a fixed matrix.
type Kernel interface {
	// Apply takes one buffer for each column of the matrix and then one for
	// each row, all of one non-zero length, and overwrites the latter.
	Apply(buffers [][]byte)
}

// NewKernel returns the fastest kernel for m that is right on this processor. It keeps m.
func NewKernel(m Matrix) Kernel {
	if len(m[0]) == 0 {
		return zeroKernel{}
	}
	return chosen().make(m)
}

// IsXOR reports whether m is a single row of ones.
func (m Matrix) IsXOR() bool {
	return len(m) == 1 && !slices.ContainsFunc(m[0], func(c byte) bool { return c != 1 })
}

// Past this many buffers the library switches to another field.
const libraryBuffersMax = 256

func newLibraryKernel(m Matrix) Kernel {
	inputs := len(m[0])
	if m.IsXOR() || inputs+len(m) > libraryBuffersMax {
		return pairwiseKernel(m)
	}
	encoder, err := reedsolomon.New(inputs, len(m), reedsolomon.WithCustomMatrix(m),
		reedsolomon.WithMaxGoroutines(1), reedsolomon.WithInversionCache(false))
	if err != nil {
		return pairwiseKernel(m)
	}
	return fusedKernel{encoder}
}

// fusedKernel reads each input once for all outputs.
type fusedKernel struct{ encoder reedsolomon.Encoder }

func (k fusedKernel) Apply(buffers [][]byte) {
	if err := k.encoder.Encode(buffers); err != nil {
		panic("gf: buffers do not fit the kernel: " + err.Error())
	}
}

// pairwiseKernel adds one input to one output at a time, by XOR where it can.
type pairwiseKernel Matrix

func (k pairwiseKernel) Apply(buffers [][]byte) { k.applyFrom(0, buffers) }

func (k pairwiseKernel) applyFrom(offset int, buffers [][]byte) {
	for i, row := range k {
		out := buffers[len(row)+i][offset:]
		reedsolomon.LowLevel{}.GalMulSlice(row[0], buffers[0][offset:], out)
		for j := 1; j < len(row); j++ {
			addVectors(out, row[j], buffers[j][offset:])
		}
	}
}

// zeroKernel is that of a matrix without columns.
type zeroKernel struct{}

func (zeroKernel) Apply(buffers [][]byte) {
	for _, out := range buffers {
		clear(out)
	}
}
