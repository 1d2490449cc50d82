package codes

import (
	"bytes"
	"strings"
	"testing"
)

func stored(t testing.TB, c *Code) []byte {
	t.Helper()
	b, err := c.MarshalBinary()
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func reloaded(t testing.TB, c *Code) *Code {
	t.Helper()
	again, err := Unmarshal(stored(t, c))
	if err != nil {
		t.Fatal(err)
	}
	return again
}

func TestStoredCoefficientsOutrankTheSearch(t *testing.T) {
	shape := lrcShape{[]int{3, 3}, 2}
	older := families["lrc"].label(shape.code(shape.pyramidRows()), []int{6, 2, 2})
	if sampleDigest(older) == sampleDigest(mustParse(t, older.name)) {
		t.Fatal("the two choices of coefficients do not differ")
	}
	if sampleDigest(reloaded(t, older)) != sampleDigest(older) {
		t.Error("loading changed the coefficients")
	}
}

func TestUnmarshalNamesWhatItRefuses(t *testing.T) {
	for input, want := range map[string]string{
		"\x01\x00\x06":                      "cut short",
		"\x01\x00\x07\x00rs:4+2":            "cut short",
		"\x02\x00\x06\x00rs:4+2":            "version 2",
		"\x01\x02\x06\x00rs:4+2":            "flags 0x2",
		"\x01\x01\x06\x00rs:4+2":            "no MSR form",
		"\x01\x00\x06\x00rs:4+2x":           "takes none",
		"\x01\x00\x06\x00RS:4+2":            "not canonical",
		"\x01\x00\x06\x00zz:4+2":            `unknown code "zz:4+2"`,
		"\x01\x00\x08\x00rs:200+2":          "202 disks",
		"\x01\x00\x09\x00lrc:6+2+2\x01\x02": "takes 12",
	} {
		if _, err := Unmarshal([]byte(input)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, which does not say %q", input, err, want)
		}
	}
}

func FuzzUnmarshal(f *testing.F) {
	for _, name := range sampleCodes {
		f.Add(stored(f, mustParse(f, name)))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		c, err := Unmarshal(b)
		if err != nil {
			return
		}
		if again := stored(t, c); !bytes.Equal(again, b) {
			t.Errorf("%q is stored again as %q", b, again)
		}
		c.Encoder()
	})
}
