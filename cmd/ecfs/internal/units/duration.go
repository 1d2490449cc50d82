package units

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

func timeUnit(name string) time.Duration {
	switch name {
	case "", "s", "sec", "secs", "second", "seconds":
		return time.Second
	case "m", "min", "mins", "minute", "minutes":
		return time.Minute
	case "h", "hour", "hours":
		return time.Hour
	case "d", "day", "days":
		return day
	}
	return 0
}

// ParseDuration reads a time such as 90s, "30 min", 1h30m or 2d. A bare number is seconds.
func ParseDuration(typed string) (time.Duration, error) {
	compact := strings.ToLower(strings.Join(strings.Fields(typed), ""))
	if duration, err := time.ParseDuration(compact); err == nil && duration >= 0 {
		return duration, nil
	}
	number, name := splitNumber(compact)
	count, err := strconv.ParseFloat(number, 64)
	nanoseconds := count * float64(timeUnit(name))
	if err != nil || timeUnit(name) == 0 || nanoseconds >= math.MaxInt64 {
		return 0, fmt.Errorf("%q is not a time such as 90s, 30m or 2d", typed)
	}
	return time.Duration(nanoseconds), nil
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
