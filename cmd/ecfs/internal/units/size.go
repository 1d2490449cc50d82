// Package units reads and writes sizes and times as people do.
package units

import (
	"fmt"
	"math/big"
	"strconv"
	"strings"
)

const (
	sizePrefixes = "KMGTPE"
	digits       = "0123456789."
)

// Longer numbers are typing mistakes, and slow to parse.
const numberLengthMax = 40

// ParseSize reads a count of bytes, such as 65536, 64k, "64 KiB" or 1.5T.
// Every prefix is a power of 1024, with or without its "i".
func ParseSize(typed string) (int64, error) {
	number, unit := splitNumber(typed)
	unit = strings.TrimSuffix(strings.ToUpper(unit), "B")
	shift := 0
	if unit != "" {
		shift = 10 * (1 + strings.IndexByte(sizePrefixes, unit[0]))
	}
	knownUnit := unit == "" || shift > 0 && (unit[1:] == "" || unit[1:] == "I")
	size, ok := new(big.Rat).SetString(number)
	if !ok || !knownUnit || shift == 0 && !size.IsInt() {
		return 0, fmt.Errorf("%q is not a size such as 65536, 64K or 1.5T", typed)
	}
	bytes := new(big.Int).Lsh(size.Num(), uint(shift))
	if !bytes.Quo(bytes, size.Denom()).IsInt64() {
		return 0, fmt.Errorf("the size %q is too large", typed)
	}
	return bytes.Int64(), nil
}

// ParseRate reads bytes a second, such as 100M or 100MB/s. "off" is zero.
func ParseRate(typed string) (int64, error) {
	if IsOff(typed) {
		return 0, nil
	}
	rate, err := ParseSize(strings.TrimSuffix(strings.ToLower(strings.TrimSpace(typed)), "/s"))
	if err != nil {
		return 0, fmt.Errorf("%q is not a rate such as 100M, or off", typed)
	}
	return rate, nil
}

// IsOff reports whether a setting is being turned off.
func IsOff(typed string) bool {
	switch strings.ToLower(strings.TrimSpace(typed)) {
	case "off", "none", "never":
		return true
	}
	return false
}

func splitNumber(typed string) (number, unit string) {
	typed = strings.TrimSpace(typed)
	unit = strings.TrimLeft(typed, digits)
	number = typed[:len(typed)-len(unit)]
	if len(number) > numberLengthMax {
		number = ""
	}
	return number, strings.TrimSpace(unit)
}

// Size writes a count of bytes to about three figures.
func Size[N ~int | ~int64 | ~uint64](bytes N) string {
	if bytes < 0 {
		return "-" + Size(uint64(-bytes))
	}
	if bytes < 1024 {
		return fmt.Sprintf("%d B", bytes)
	}
	value, prefix := float64(bytes)/1024, 0
	for value >= 1023.5 {
		value, prefix = value/1024, prefix+1
	}
	figures := strconv.FormatFloat(value, 'f', 0, 64)
	if value < 100 {
		figures = strings.TrimSuffix(strconv.FormatFloat(value, 'f', 1, 64), ".0")
	}
	return figures + " " + sizePrefixes[prefix:prefix+1] + "iB"
}

// SizeFlag is a command-line flag that holds a size above zero, or zero if not given.
type SizeFlag int64

func (f *SizeFlag) String() string {
	if *f == 0 {
		return ""
	}
	return Size(*f)
}

// Set parses the flag's argument.
func (f *SizeFlag) Set(typed string) error {
	size, err := ParseSize(typed)
	if err == nil && size == 0 {
		return fmt.Errorf("the size %q must be above zero", typed)
	}
	*f = SizeFlag(size)
	return err
}

// Type names the argument in the help.
func (*SizeFlag) Type() string { return "SIZE" }

// RateFlag is a command-line flag that holds bytes a second, or zero for no limit.
type RateFlag int64

func (f *RateFlag) String() string { return (*SizeFlag)(f).String() }

// Set parses the flag's argument.
func (f *RateFlag) Set(typed string) error {
	rate, err := ParseRate(typed)
	*f = RateFlag(rate)
	return err
}

// Type names the argument in the help.
func (*RateFlag) Type() string { return "RATE" }
