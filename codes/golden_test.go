package codes

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"os"
	"strconv"
	"strings"
	"testing"
)

func sampleDigest(c *Code) string {
	cells, next := make([][]byte, c.Cells()), 0
	for cell := range cells {
		cells[cell] = []byte{0}
		if c.IsData(cell) {
			cells[cell][0] = sha256.Sum256([]byte(strconv.Itoa(next)))[0]
			next++
		}
	}
	c.Encoder().Run(cells)
	sum := sha256.Sum256(bytes.Join(cells, nil))
	return hex.EncodeToString(sum[:16])
}

// The digests come from a separate implementation of each construction.
func TestGoldenStripes(t *testing.T) {
	text, err := os.ReadFile("testdata/golden.txt")
	if err != nil {
		t.Fatal(err)
	}
	frozen := map[string]bool{}
	for line := range strings.Lines(string(text)) {
		if line[0] == '#' {
			continue
		}
		name, want, _ := strings.Cut(strings.TrimSpace(line), " ")
		c := mustParse(t, name)
		frozen[c.Family()] = true
		if got := sampleDigest(c); got != want {
			t.Errorf("%s encodes to %s, not %s", name, got, want)
		}
		if got := sampleDigest(reloaded(t, c)); got != want {
			t.Errorf("%s, stored and loaded, encodes to %s, not %s", name, got, want)
		}
	}
	for name := range families {
		if !frozen[name] {
			t.Errorf("%s has no golden stripe", name)
		}
	}
}
