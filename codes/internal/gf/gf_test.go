package gf

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

// longMul is schoolbook multiplication modulo 0x11d.
func longMul(a, b byte) (product byte) {
	for ; b != 0; b >>= 1 {
		product ^= a * (b & 1)
		a = a<<1 ^ 0x1d*(a>>7)
	}
	return product
}

func TestFieldAgreesWithLongMultiplication(t *testing.T) {
	for a := range 256 {
		for b := range 256 {
			if got, want := Mul(byte(a), byte(b)), longMul(byte(a), byte(b)); got != want {
				t.Fatalf("%d·%d is %d, not %d", a, b, got, want)
			}
		}
		if x := byte(a); x != 0 && (Mul(x, Inv(x)) != 1 || Pow(x, 3) != longMul(x, longMul(x, x))) {
			t.Fatalf("inverse or cube of %d", a)
		}
	}
}

func TestInverse(t *testing.T) {
	m := Cauchy(40, 40)
	if !slices.EqualFunc(m.Times(m.Inverse()), Identity(40), bytes.Equal) {
		t.Error("the product with the inverse is not the identity")
	}
	if m[3] = m[7]; m.Inverse() != nil {
		t.Error("a singular matrix has an inverse")
	}
}

func randomMatrix(source *rand.ChaCha8, rows, columns int) Matrix {
	m := NewMatrix(rows, columns)
	for _, row := range m {
		_, _ = source.Read(row)
	}
	return m
}

func TestKernelsAgreeWithLongMultiplication(t *testing.T) {
	source := rand.NewChaCha8([32]byte{})
	matrices := []Matrix{{{1}}, {{1, 1, 1, 1, 1}}, {{0, 1}, {1, 0}}, randomMatrix(source, 2, 260)}
	for outputs := 1; outputs <= 13; outputs++ {
		matrices = append(matrices, randomMatrix(source, outputs, 1), randomMatrix(source, outputs, 16-outputs))
	}
	for _, m := range matrices {
		for _, length := range []int{1, 255, 256, 4096 + 256 + 33} {
			inputs := randomMatrix(source, len(m[0]), length)
			want := NewMatrix(len(m), length)
			for i, row := range m {
				for j, c := range row {
					for at, x := range inputs[j] {
						want[i][at] ^= longMul(c, x)
					}
				}
			}
			for _, kernel := range []Kernel{NewKernel(m), newLibraryKernel(m)} {
				got := randomMatrix(source, len(m), length)
				kernel.Apply(slices.Concat(inputs, got))
				if !slices.EqualFunc(got, want, bytes.Equal) {
					t.Fatalf("%T is wrong for %d×%d on %d bytes", kernel, len(m), len(m[0]), length)
				}
			}
		}
	}
}

func TestNativeKernelAllocatesNothing(t *testing.T) {
	kernel := newNativeKernel(Cauchy(12, 8))
	if kernel == nil {
		t.Skip("this processor uses the library's kernels")
	}
	buffers := NewMatrix(20, 4099)
	if n := testing.AllocsPerRun(10, func() { kernel.Apply(buffers) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
