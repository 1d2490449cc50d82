package gf

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
)

// A family makes kernels of one kind. A wrong one would write parity that passes
// its checksums and rebuilds nothing, so none is used before it has been checked.
type family struct {
	name   string
	make   func(Matrix) Kernel // returns nil if the processor lacks it
	shapes [][2]int            // the outputs and inputs that reach each of its routines
}

// The kernels that this process computes with.
type choice struct {
	make    func(Matrix) Kernel
	vectors bool  // the library's routines for one pair of buffers are right
	fault   error // why faster kernels were passed over
}

var chosen = sync.OnceValue(func() choice {
	return choose(
		family{"vector", func(m Matrix) Kernel { return pairwiseKernel(m) }, [][2]int{{2, 3}}},
		family{"GFNI", newNativeKernel, append(shapesUpTo(7, 2), [2]int{13, 11})},
		family{"matrix", newLibraryKernel, append(shapesUpTo(10, 10), [2]int{4, 16}, [2]int{11, 4}, [2]int{13, 11})},
	)
})

// Fault says which kernels differ from plain arithmetic, and what is used instead.
func Fault() error { return chosen().fault }

func shapesUpTo(outputs, inputs int) (shapes [][2]int) {
	for i := range outputs * inputs {
		shapes = append(shapes, [2]int{i/inputs + 1, i%inputs + 1})
	}
	return shapes
}

// choose takes the first of the faster families that is right. They all leave
// the ends of buffers to base, so none is right unless that is.
func choose(base family, faster ...family) choice {
	if err := base.check(); err != nil {
		return choice{make: func(m Matrix) Kernel { return plainKernel(m) }, fault: fmt.Errorf("%w; using plain arithmetic", err)}
	}
	var faults error
	best := base
	for _, f := range faster {
		if f.make(Matrix{{1}}) == nil {
			continue
		}
		err := f.check()
		if err == nil {
			best = f
			break
		}
		faults = errors.Join(faults, err)
	}
	if faults != nil {
		faults = fmt.Errorf("%w; using the %s kernels", faults, best.name)
	}
	return choice{make: best.make, vectors: true, fault: faults}
}

// check tries every shape, XOR, and every coefficient on every byte.
func (f family) check() error {
	source := rand.NewChaCha8([32]byte{})
	random := func(rows, columns int) Matrix {
		m := NewMatrix(rows, columns)
		for _, row := range m {
			_, _ = source.Read(row) // it cannot fail
		}
		return m
	}
	everyByte := make([]byte, 256)
	for i := range everyByte {
		everyByte[i] = byte(i)
	}
	// Both lengths end in a part of a vector. The longer spans two of a kernel's pieces.
	const short, long = 2*256 + 64 + 33, 4096 + 256 + 33
	var err error
	try := func(m, inputs Matrix) {
		got, want := random(len(m), len(inputs[0])), NewMatrix(len(m), len(inputs[0]))
		f.make(m).Apply(slices.Concat(inputs, got))
		plainKernel(m).Apply(slices.Concat(inputs, want))
		if err == nil && !slices.EqualFunc(got, want, bytes.Equal) {
			err = fmt.Errorf("the %s kernels differ from plain arithmetic on a matrix of %d by %d", f.name, len(m), len(m[0]))
		}
	}
	for _, shape := range f.shapes {
		try(random(shape[0], shape[1]), random(shape[1], short))
	}
	try(random(7, 3), random(3, long))
	try(Matrix{{1, 1, 1, 1, 1}}, random(5, long))
	for first := 0; first < 256; first += 8 {
		// Each coefficient meets both the first input, which is stored, and one that is added.
		m := NewMatrix(8, 2)
		for i, row := range m {
			row[0], row[1] = byte(first+i), byte(255-first-i)
		}
		try(m, Matrix{everyByte, slices.Concat(everyByte[1:], everyByte[:1])})
	}
	return err
}

// plainKernel works a byte at a time, with no special instruction.
type plainKernel Matrix

func (k plainKernel) Apply(buffers [][]byte) {
	for i, row := range k {
		out := buffers[len(row)+i]
		clear(out)
		for j, c := range row {
			addPlainly(out, c, buffers[j])
		}
	}
}
