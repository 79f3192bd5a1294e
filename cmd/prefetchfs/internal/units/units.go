// Package units reads and writes sizes, rates and times as people do.
package units

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const prefixes = "kmgtp"

var sizePattern = regexp.MustCompile(`^(\d+\.?\d*|\.\d+)\s*(?:([` + prefixes + `])(i|ib|b)?|b)?$`)

// ParseSize reads a number of bytes. KB, MB and so on are decimal; KiB and a
// bare K are binary. Letter case does not matter.
func ParseSize(text string) (int64, error) {
	text = strings.ToLower(strings.TrimSpace(text))
	if strings.HasPrefix(text, "-") {
		return 0, errors.New("a size cannot be negative")
	}
	match := sizePattern.FindStringSubmatch(text)
	if match == nil {
		return 0, errors.New("not a size such as 256M or 1.5GB")
	}
	size, _ := strconv.ParseFloat(match[1], 64) // its only error comes with +Inf
	if prefix, suffix := match[2], match[3]; prefix != "" {
		base := 1024.0
		if suffix == "b" {
			base = 1000
		}
		size *= math.Pow(base, float64(strings.Index(prefixes, prefix)+1))
	}
	switch {
	case size >= math.MaxInt64:
		return 0, errors.New("the size is too large")
	case size > 0 && size < 1:
		return 0, errors.New("the size is less than a byte")
	}
	return int64(math.Round(size)), nil
}

// Bytes writes a size to about three digits, in binary units.
func Bytes(n int64) string {
	if n < 1024 {
		return fmt.Sprintf("%d B", n)
	}
	value, prefix := float64(n)/1024, 0
	for ; value >= 1023.5 && prefix < len(prefixes)-1; prefix++ {
		value /= 1024
	}
	return fmt.Sprintf("%s %siB", short(value), strings.ToUpper(prefixes[prefix:prefix+1]))
}

// PerSecond writes a rate of bytes.
func PerSecond(rate float64) string { return Bytes(int64(rate)) + "/s" }

// Seconds writes a time to about three digits.
func Seconds(s float64) string {
	switch {
	case s == 0:
		return "0 s"
	case s < 1e-3:
		return short(s*1e6) + " µs"
	case s < 1:
		return short(s*1e3) + " ms"
	case s < 120:
		return short(s) + " s"
	case s < 2*3600:
		return short(s/60) + " min"
	}
	return short(s/3600) + " h"
}

// Percent writes part as a share of whole, or a dash if there is no whole.
func Percent(part, whole int64) string {
	if whole <= 0 {
		return "-"
	}
	percent := 100 * float64(part) / float64(whole)
	if part < whole {
		percent = min(percent, 99) // 100% must mean all
	}
	return fmt.Sprintf("%.0f%%", percent)
}

func short(value float64) string {
	if value >= 100 {
		return fmt.Sprintf("%.0f", value)
	}
	return strings.TrimSuffix(fmt.Sprintf("%.1f", value), ".0")
}

// Size is a flag that holds bytes: flags.Var((*units.Size)(&bytes), ...).
type Size int64

// Set implements pflag.Value.
func (s *Size) Set(text string) error {
	size, err := ParseSize(text)
	if err == nil {
		*s = Size(size)
	}
	return err
}

// Type implements pflag.Value.
func (*Size) Type() string { return "SIZE" }

func (s *Size) String() string {
	if *s == 0 {
		return "0"
	}
	// The largest unit in which the size is whole is likely the one that was typed.
	for power := len(prefixes); power > 0; power-- {
		prefix := strings.ToUpper(prefixes[power-1 : power])
		if unit := Size(1) << (10 * power); *s%unit == 0 {
			return fmt.Sprintf("%d %siB", *s/unit, prefix)
		}
		if unit := Size(math.Pow(1000, float64(power))); *s%unit == 0 {
			return fmt.Sprintf("%d %sB", *s/unit, prefix)
		}
	}
	return fmt.Sprintf("%d B", *s)
}

// Rate is a flag that holds bytes a second, where 0 is "auto".
type Rate int64

// Set implements pflag.Value.
func (r *Rate) Set(text string) error {
	text = strings.ToLower(strings.TrimSpace(text))
	if text == "auto" {
		text = "0"
	}
	if (*Size)(r).Set(strings.TrimSuffix(text, "/s")) != nil {
		return errors.New("not auto or a rate in bytes such as 20MB/s")
	}
	return nil
}

// Type implements pflag.Value.
func (*Rate) Type() string { return "RATE" }

func (r *Rate) String() string {
	if *r == 0 {
		return "auto"
	}
	return (*Size)(r).String() + "/s"
}

// Duration is a flag that holds a time. A bare number is seconds, as in the
// options of other filesystems.
type Duration time.Duration

// Set implements pflag.Value.
func (d *Duration) Set(text string) error {
	text = strings.ToLower(strings.ReplaceAll(text, " ", ""))
	if strings.Trim(text, "-.0123456789") == "" {
		text += "s"
	}
	duration, err := time.ParseDuration(text)
	switch {
	case err != nil:
		return errors.New("not a time such as 500ms, 30s or 5m")
	case duration < 0:
		return errors.New("a time cannot be negative")
	}
	*d = Duration(duration)
	return nil
}

// Type implements pflag.Value.
func (*Duration) Type() string { return "TIME" }

func (d *Duration) String() string { return time.Duration(*d).String() }
