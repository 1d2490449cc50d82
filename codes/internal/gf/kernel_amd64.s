//go:build !purego

#include "textflag.h"

// Each round takes 256 bytes of every input in turn and keeps the sums in registers.
//
//	SI, R8  the inputs' slice headers, and their end
//	DI      the outputs' slice headers
//	CX, DX  the offset in all buffers, and its end
//	R9, BX  the table, and the current input's entries in it
//	R10     the current input's slice header
//	Z0-Z3   its bytes; Z4 a factor; Z5, Z6 products; Z8-Z31 sums

#define HEADER 24

#define ARGUMENTS \
	MOVQ in_base+0(FP), SI   \
	MOVQ in_len+8(FP), R8    \
	LEAQ (R8)(R8*2), R8      \
	LEAQ (SI)(R8*8), R8      \
	MOVQ out_base+24(FP), DI \
	MOVQ from+48(FP), CX     \
	MOVQ to+56(FP), DX

// ADVANCE points AX at the current input, and fetches its bytes for the next round.
#define ADVANCE \
	MOVQ       (R10), AX     \
	ADDQ       $HEADER, R10  \
	PREFETCHT0 256(AX)(CX*1) \
	PREFETCHT0 320(AX)(CX*1) \
	PREFETCHT0 384(AX)(CX*1) \
	PREFETCHT0 448(AX)(CX*1)

#define LOAD \
	ADVANCE                     \
	VMOVDQU64 (AX)(CX*1), Z0    \
	VMOVDQU64 64(AX)(CX*1), Z1  \
	VMOVDQU64 128(AX)(CX*1), Z2 \
	VMOVDQU64 192(AX)(CX*1), Z3

#define SET(output, a, b, c, d) \
	VPBROADCASTQ   (8*output)(BX), Z4 \
	VGF2P8AFFINEQB $0, Z4, Z0, a      \
	VGF2P8AFFINEQB $0, Z4, Z1, b      \
	VGF2P8AFFINEQB $0, Z4, Z2, c      \
	VGF2P8AFFINEQB $0, Z4, Z3, d

#define ADD(output, a, b, c, d) \
	VPBROADCASTQ   (8*output)(BX), Z4 \
	VGF2P8AFFINEQB $0, Z4, Z0, Z5     \
	VGF2P8AFFINEQB $0, Z4, Z1, Z6     \
	VPXORQ         Z5, a, a           \
	VPXORQ         Z6, b, b           \
	VGF2P8AFFINEQB $0, Z4, Z2, Z5     \
	VGF2P8AFFINEQB $0, Z4, Z3, Z6     \
	VPXORQ         Z5, c, c           \
	VPXORQ         Z6, d, d

#define STORE(output, a, b, c, d) \
	MOVQ      (HEADER*output)(DI), AX \
	VMOVDQU64 a, (AX)(CX*1)           \
	VMOVDQU64 b, 64(AX)(CX*1)         \
	VMOVDQU64 c, 128(AX)(CX*1)        \
	VMOVDQU64 d, 192(AX)(CX*1)

// EACHn does one of the above to each of n outputs.
#define EACH1(do) do(0, Z8, Z9, Z10, Z11)
#define EACH2(do) EACH1(do); do(1, Z12, Z13, Z14, Z15)
#define EACH3(do) EACH2(do); do(2, Z16, Z17, Z18, Z19)
#define EACH4(do) EACH3(do); do(3, Z20, Z21, Z22, Z23)
#define EACH5(do) EACH4(do); do(4, Z24, Z25, Z26, Z27)
#define EACH6(do) EACH5(do); do(5, Z28, Z29, Z30, Z31)

#define NEXT(outputs, each) \
	CMPQ R10, R8          \
	JAE  store            \
	ADDQ $(8*outputs), BX \
	LOAD                  \
	each(ADD)

#define NEXT3(outputs, each) NEXT(outputs, each); NEXT(outputs, each); NEXT(outputs, each)

// The loop over inputs is unrolled so that each has loads of its own: the
// processor prefetches by the stride that it sees at one instruction.
#define MULTIPLY(outputs, each) \
round:                   \
	MOVQ SI, R10         \
	MOVQ R9, BX          \
	LOAD                 \
	each(SET)            \
inputs:                  \
	NEXT3(outputs, each) \
	NEXT3(outputs, each) \
	NEXT3(outputs, each) \
	NEXT3(outputs, each) \
	NEXT3(outputs, each) \
	JMP  inputs          \
store:                   \
	each(STORE)          \
	ADDQ $256, CX        \
	CMPQ CX, DX          \
	JB   round           \
	VZEROUPPER

TEXT ·multiplyGFNI1(SB), NOSPLIT, $0-72
	ARGUMENTS
	MOVQ table+64(FP), R9
	MULTIPLY(1, EACH1)
	RET

TEXT ·multiplyGFNI2(SB), NOSPLIT, $0-72
	ARGUMENTS
	MOVQ table+64(FP), R9
	MULTIPLY(2, EACH2)
	RET

TEXT ·multiplyGFNI3(SB), NOSPLIT, $0-72
	ARGUMENTS
	MOVQ table+64(FP), R9
	MULTIPLY(3, EACH3)
	RET

TEXT ·multiplyGFNI4(SB), NOSPLIT, $0-72
	ARGUMENTS
	MOVQ table+64(FP), R9
	MULTIPLY(4, EACH4)
	RET

TEXT ·multiplyGFNI5(SB), NOSPLIT, $0-72
	ARGUMENTS
	MOVQ table+64(FP), R9
	MULTIPLY(5, EACH5)
	RET

TEXT ·multiplyGFNI6(SB), NOSPLIT, $0-72
	ARGUMENTS
	MOVQ table+64(FP), R9
	MULTIPLY(6, EACH6)
	RET

TEXT ·xorAVX512(SB), NOSPLIT, $0-64
	ARGUMENTS

round:
	MOVQ SI, R10
	LOAD
	JMP  more

input:
	ADVANCE
	VPXORQ (AX)(CX*1), Z0, Z0
	VPXORQ 64(AX)(CX*1), Z1, Z1
	VPXORQ 128(AX)(CX*1), Z2, Z2
	VPXORQ 192(AX)(CX*1), Z3, Z3

more:
	CMPQ R10, R8
	JB   input
	STORE(0, Z0, Z1, Z2, Z3)
	ADDQ $256, CX
	CMPQ CX, DX
	JB   round
	VZEROUPPER
	RET
