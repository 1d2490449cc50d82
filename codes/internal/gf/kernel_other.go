//go:build !amd64 || purego

package gf

func newNativeKernel(Matrix) Kernel { return nil }
