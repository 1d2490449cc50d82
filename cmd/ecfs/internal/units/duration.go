package units

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode"
)

const day = 24 * time.Hour

func timeUnit(name string) time.Duration {
	switch name {
	case "ms":
		return time.Millisecond
	case "s", "sec", "secs", "second", "seconds":
		return time.Second
	case "m", "min", "mins", "minute", "minutes":
		return time.Minute
	case "h", "hr", "hrs", "hour", "hours":
		return time.Hour
	case "d", "day", "days":
		return day
	}
	return 0
}

// ParseDuration reads a time such as 90s, "30 min", 1h30m or 1d12h. A bare number is seconds.
func ParseDuration(typed string) (time.Duration, error) {
	rest := strings.ToLower(strings.Join(strings.Fields(typed), ""))
	if strings.Trim(rest, digits) == "" {
		rest += "s"
	}
	var nanoseconds float64
	for rest != "" {
		number, tail := splitNumber(rest)
		rest = strings.TrimLeftFunc(tail, unicode.IsLetter)
		unit := timeUnit(tail[:len(tail)-len(rest)])
		count, err := strconv.ParseFloat(number, 64)
		if nanoseconds += count * float64(unit); err != nil || unit == 0 || nanoseconds >= math.MaxInt64 {
			return 0, fmt.Errorf("%q is not a time such as 90s, 30m or 2d", typed)
		}
	}
	return time.Duration(math.Round(nanoseconds)), nil
}

// Duration writes a time in its two largest units.
func Duration(d time.Duration) string {
	pair := func(large, small time.Duration, largeName, smallName string) string {
		if d%large < small {
			return fmt.Sprintf("%d%s", d/large, largeName)
		}
		return fmt.Sprintf("%d%s%d%s", d/large, largeName, d%large/small, smallName)
	}
	switch {
	case d >= day:
		return pair(day, time.Hour, "d", "h")
	case d >= time.Hour:
		return pair(time.Hour, time.Minute, "h", "m")
	case d >= time.Minute:
		return pair(time.Minute, time.Second, "m", "s")
	case d >= time.Second:
		return d.Round(100 * time.Millisecond).String()
	case d >= time.Millisecond:
		return d.Round(100 * time.Microsecond).String()
	}
	return d.Round(time.Microsecond).String()
}
