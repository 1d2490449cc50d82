//go:build !purego

package gf

import "golang.org/x/sys/cpu"

// The library's GFNI path allocates and rebuilds its tables on every call,
// drops to AVX2 past ten inputs, and has no XOR of many buffers. These kernels
// take any number of inputs and keep their tables.
const (
	strideBytes = 256 // four vectors of each buffer in one round
	outputsMax  = 6   // four accumulators each, of 32 registers
)

func newNativeKernel(m Matrix) Kernel {
	if !cpu.X86.HasAVX512F || !cpu.X86.HasAVX512GFNI {
		return nil
	}
	k := &gfniKernel{matrix: m}
	if m.IsXOR() {
		return k
	}
	inputs, passes := len(m[0]), (len(m)+outputsMax-1)/outputsMax
	for pass := range passes {
		rows := m[pass*len(m)/passes : (pass+1)*len(m)/passes]
		table := make([]uint64, 0, inputs*len(rows))
		for input := range inputs {
			for _, row := range rows {
				table = append(table, affineForms[row[input]])
			}
		}
		k.tables = append(k.tables, table)
	}
	return k
}

// affineForms[c] is multiplication by c as the 8×8 bit matrix of GF2P8AFFINEQB,
// whose byte 7-i selects the input bits that sum to output bit i.
var affineForms = func() (forms [256]uint64) {
	for c := range forms {
		for in := range 8 {
			product := Mul(byte(c), 1<<in)
			for out := range 8 {
				forms[c] |= uint64(product>>out&1) << (8*(7-out) + in)
			}
		}
	}
	return forms
}()

type gfniKernel struct {
	matrix Matrix
	tables [][]uint64 // for each pass, by input and then output; none for XOR
}

func (k *gfniKernel) Apply(buffers [][]byte) {
	inputs, length := len(k.matrix[0]), len(buffers[0])
	// The assembly trusts these.
	buffers = buffers[:inputs+len(k.matrix)]
	for _, b := range buffers {
		if len(b) != length {
			panic("gf: buffers differ in length")
		}
	}
	whole := length &^ (strideBytes - 1)
	if len(k.tables) == 0 && whole > 0 {
		xorAVX512(buffers[:inputs], buffers[inputs:], 0, whole)
	}
	// A goroutine cannot be preempted in assembly, and a later pass should find
	// the inputs in cache.
	piece := 256 << 10
	if len(k.tables) > 1 {
		piece = 4 << 10
	}
	for from := 0; from < whole; from += piece {
		outputs := buffers[inputs:]
		for _, table := range k.tables {
			n := len(table) / inputs
			multiply(table, buffers[:inputs], outputs[:n], from, min(from+piece, whole))
			outputs = outputs[n:]
		}
	}
	if whole < length {
		pairwiseKernel(k.matrix).applyFrom(whole, buffers)
	}
}

func multiply(table []uint64, in, out [][]byte, from, to int) {
	switch len(out) {
	case 1:
		multiplyGFNI1(in, out, from, to, &table[0])
	case 2:
		multiplyGFNI2(in, out, from, to, &table[0])
	case 3:
		multiplyGFNI3(in, out, from, to, &table[0])
	case 4:
		multiplyGFNI4(in, out, from, to, &table[0])
	case 5:
		multiplyGFNI5(in, out, from, to, &table[0])
	case 6:
		multiplyGFNI6(in, out, from, to, &table[0])
	}
}

// In all of these, to-from is a positive multiple of strideBytes.

//go:noescape
func xorAVX512(in, out [][]byte, from, to int)

//go:noescape
func multiplyGFNI1(in, out [][]byte, from, to int, table *uint64)

//go:noescape
func multiplyGFNI2(in, out [][]byte, from, to int, table *uint64)

//go:noescape
func multiplyGFNI3(in, out [][]byte, from, to int, table *uint64)

//go:noescape
func multiplyGFNI4(in, out [][]byte, from, to int, table *uint64)

//go:noescape
func multiplyGFNI5(in, out [][]byte, from, to int, table *uint64)

//go:noescape
func multiplyGFNI6(in, out [][]byte, from, to int, table *uint64)
