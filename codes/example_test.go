package codes_test

import (
	"fmt"
	"log"

	"github.com/ecfs/ecfs/codes"
)

func ExampleCode_Plan() {
	code, err := codes.Parse("rs:2+1")
	if err != nil {
		log.Fatal(err)
	}
	cells := [][]byte{[]byte("only"), []byte("copy"), make([]byte, 4)}
	code.Encoder().Run(cells)

	lost := codes.NewCellSet(code.Cells())
	lost.Add(0)
	clear(cells[0])
	plan, err := code.Plan(codes.Request{Want: lost, Lost: lost})
	if err != nil {
		log.Fatal(err)
	}
	plan.Program.Run(cells)
	fmt.Printf("%s, from cells %v\n", cells[0], plan.Read)
	// Output: only, from cells [1 2]
}
