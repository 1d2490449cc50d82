package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/codes"
)

//go:embed isal/isal.c
var isalSource []byte

const (
	lostCells = 2
	// A turn is short, so that both sides meet the same state of the machine.
	turnBytes = 64 << 20
)

func newKernelsCommand(report func(comparison) error) *cobra.Command {
	var cell string
	var rounds int
	command := &cobra.Command{
		Use:   "kernels",
		Short: "Reed-Solomon encode and two-disk repair on one core, beside ISA-L",
		Args:  cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			size, err := parseSize("cell", cell, 4<<10, 16<<20)
			if err = cmp.Or(err, checkRounds(rounds)); err != nil {
				return err
			}
			c, err := compareKernels(command.Context(), int(size), rounds)
			if err != nil {
				return err
			}
			return report(c)
		},
	}
	command.Flags().StringVar(&cell, "cell", "64K", "the `SIZE` of a cell")
	command.Flags().IntVar(&rounds, "rounds", 201, "the turns that each side takes")
	return command
}

func compareKernels(ctx context.Context, cell, rounds int) (c comparison, err error) {
	dir, err := os.MkdirTemp("", "ecfs-compare-")
	if err != nil {
		return c, err
	}
	defer os.RemoveAll(dir)
	program := filepath.Join(dir, "isal")
	if err := os.WriteFile(program+".c", isalSource, 0o600); err != nil {
		return c, err
	}
	if _, err := execute(ctx, cmp.Or(os.Getenv("CC"), "cc"), "-O2", "-o", program, program+".c", "-lisal"); err != nil {
		return c, fmt.Errorf("cannot build the ISA-L program, which needs a C compiler and libisal-dev: %w", err)
	}
	unpin, err := pinToOneCore()
	if err != nil {
		return c, err
	}
	defer unpin()
	c = comparison{Other: "ISA-L", Setting: fmt.Sprintf(
		"One core, one stripe of %d KiB cells, median of %d turns. Speeds count the stripe's data.", cell>>10, rounds)}
	for _, shape := range [][2]int{{4, 2}, {6, 3}, {10, 4}} {
		results, err := compareCode(ctx, program, shape[0], shape[1], cell, rounds)
		if err != nil {
			return c, fmt.Errorf("at %d+%d: %w", shape[0], shape[1], err)
		}
		c.Results = append(c.Results, results...)
	}
	return c, nil
}

// pinToOneCore holds this goroutine, and the programs that it starts, to one processor.
func pinToOneCore() (undo func(), err error) {
	runtime.LockOSThread()
	var allowed, one unix.CPUSet
	if err = unix.SchedGetaffinity(0, &allowed); err == nil {
		for cpu := 0; one.Count() == 0; cpu++ {
			if allowed.IsSet(cpu) {
				one.Set(cpu)
			}
		}
		err = unix.SchedSetaffinity(0, &one)
	}
	return func() {
		_ = unix.SchedSetaffinity(0, &allowed)
		runtime.UnlockOSThread()
	}, err
}

// A kernel is one operation, as each side runs it.
type kernel struct {
	name    string
	command rune
	program *codes.Program
	cells   [][]byte
}

// kernelsFor works in memory laid out as the C program's: data, parity, repaired cells.
func kernelsFor(data, parity int, memory []byte) ([]kernel, error) {
	code, err := codes.Parse(fmt.Sprintf("rs:%d+%d", data, parity))
	if err != nil {
		return nil, err
	}
	columns := data + parity
	cells := slices.Collect(slices.Chunk(memory, len(memory)/(columns+lostCells)))
	lost := codes.NewCellSet(columns)
	for cell := range lostCells {
		lost.Add(cell)
	}
	plan, err := code.Plan(codes.Request{Want: lost, Lost: lost})
	if err != nil {
		return nil, err
	}
	return []kernel{
		{"encode", 'e', code.Encoder(), cells[:columns]},
		{"repair two", 'r', plan.Program, slices.Concat(cells[columns:], cells[lostCells:columns])},
	}, nil
}

func compareCode(ctx context.Context, program string, data, parity, cell, rounds int) (results []result, err error) {
	memory, err := unix.Mmap(-1, 0, (data+parity+lostCells)*cell, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return nil, err
	}
	defer func() { err = cmp.Or(err, unix.Munmap(memory)) }()
	_, _ = rand.Read(memory[:data*cell])
	kernels, err := kernelsFor(data, parity, memory)
	if err != nil {
		return nil, err
	}
	other, err := startISAL(exec.CommandContext(ctx, program, fmt.Sprint(data), fmt.Sprint(parity), fmt.Sprint(cell)), memory[:data*cell])
	if err != nil {
		return nil, err
	}
	defer func() { err = cmp.Or(err, other.stop()) }()

	repeats := max(1, turnBytes/(data*cell))
	speed := func(took time.Duration) float64 { return float64(repeats*data*cell) / took.Seconds() / 1e9 }
	for _, k := range kernels {
		var ours, theirs []float64
		for range rounds {
			start := time.Now()
			for range repeats {
				k.program.Run(k.cells)
			}
			ours = append(ours, speed(time.Since(start)))
			took, err := other.time(k.command, repeats)
			if err != nil {
				return nil, err
			}
			theirs = append(theirs, speed(took))
		}
		results = append(results, summarise(fmt.Sprintf("%d+%d %s", data, parity, k.name), "GB/s", ours, theirs))
	}
	outputs, err := other.outputs((parity + lostCells) * cell)
	if err == nil && (!bytes.Equal(outputs, memory[data*cell:]) || !bytes.HasSuffix(outputs, memory[:lostCells*cell])) {
		err = errors.New("ecfs and ISA-L computed different bytes")
	}
	return results, err
}

// isal is the running C program.
type isal struct {
	command *exec.Cmd
	input   io.WriteCloser
	output  *bufio.Reader
}

func startISAL(command *exec.Cmd, data []byte) (*isal, error) {
	command.Stderr = os.Stderr
	input, inputErr := command.StdinPipe()
	output, outputErr := command.StdoutPipe()
	if err := cmp.Or(inputErr, outputErr); err != nil {
		return nil, err
	}
	if err := command.Start(); err != nil {
		return nil, err
	}
	other := &isal{command, input, bufio.NewReader(output)}
	if _, err := input.Write(data); err != nil {
		return nil, cmp.Or(other.stop(), err)
	}
	return other, nil
}

func (i *isal) time(command rune, repeats int) (took time.Duration, err error) {
	if _, err = fmt.Fprintf(i.input, "%c %d\n", command, repeats); err == nil {
		_, err = fmt.Fscanln(i.output, &took)
	}
	return took, err
}

func (i *isal) outputs(length int) ([]byte, error) {
	outputs := make([]byte, length)
	_, err := fmt.Fprintln(i.input, "w 0")
	if err == nil {
		_, err = io.ReadFull(i.output, outputs)
	}
	return outputs, err
}

func (i *isal) stop() error {
	_ = i.input.Close()
	return i.command.Wait()
}
