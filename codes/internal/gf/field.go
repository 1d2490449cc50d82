// Package gf is arithmetic in GF(2^8) modulo 0x11d: on elements, on small
// matrices, and on long buffers.
package gf

import "github.com/klauspost/reedsolomon"

var powers, logarithms = buildTables()

func buildTables() (exp [510]byte, log [256]byte) {
	x := 1
	for i := range 255 {
		exp[i], exp[i+255], log[x] = byte(x), byte(x), byte(i)
		if x <<= 1; x > 255 {
			x ^= 0x11d
		}
	}
	return exp, log
}

// Exp returns the generator, 2, to the power e, which is not negative.
func Exp(e int) byte { return powers[e%255] }

// Mul returns a·b.
func Mul(a, b byte) byte {
	if a == 0 || b == 0 {
		return 0
	}
	return powers[int(logarithms[a])+int(logarithms[b])]
}

// Inv returns 1/a for a non-zero a.
func Inv(a byte) byte { return powers[255-int(logarithms[a])] }

// Pow returns a to the power e, which is not negative.
func Pow(a byte, e int) byte {
	switch {
	case e == 0:
		return 1
	case a == 0:
		return 0
	}
	return Exp(int(logarithms[a]) * e)
}

// Calling the library pays from this length on.
const vectorBytes = 32

// AddScaled adds c·src to dst, which is at least as long.
func AddScaled(dst []byte, c byte, src []byte) {
	if len(src) >= vectorBytes && chosen().vectors {
		addVectors(dst, c, src)
	} else {
		addPlainly(dst, c, src)
	}
}

func addVectors(dst []byte, c byte, src []byte) {
	whole := len(src) &^ (vectorBytes - 1)
	if whole > 0 && c != 0 {
		reedsolomon.LowLevel{}.GalMulSliceXor(c, src[:whole], dst)
	}
	addPlainly(dst[whole:], c, src[whole:])
}

func addPlainly(dst []byte, c byte, src []byte) {
	if c == 0 {
		return
	}
	for i, x := range src {
		dst[i] ^= Mul(c, x)
	}
}

// Scale multiplies v by c in place.
func Scale(v []byte, c byte) {
	if c == 1 {
		return
	}
	for i, x := range v {
		v[i] = Mul(c, x)
	}
}
