package dash

import (
	"encoding/xml"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict/internal/ladder"
)

const (
	maxNumber  = 1 << 61 // above the present time in nanoseconds
	maxSeconds = 4e9
	maxAddress = 8 << 10
)

// attributes fall back on a default where one is missing or makes no sense.
type attributes []xml.Attr

func (a attributes) text(name, otherwise string) string {
	for _, attribute := range a {
		if attribute.Name.Local == name {
			return attribute.Value
		}
	}
	return otherwise
}

func (a attributes) number(name string, otherwise int64) int64 {
	if text := a.text(name, ""); text != "" {
		return number(text, otherwise)
	}
	return otherwise
}

func number(text string, otherwise int64) int64 {
	if n, err := strconv.ParseInt(text, 10, 64); err == nil && n >= 0 && n < maxNumber {
		return n
	}
	return otherwise
}

// byteRange reads FIRST-LAST.
func (a attributes) byteRange(name string) monitor.Range {
	first, last, _ := strings.Cut(a.text(name, ""), "-")
	if r := (monitor.Range{Start: number(first, 0), End: number(last, -1) + 1}); !r.Empty() {
		return r
	}
	return ladder.Whole
}

var (
	durationSyntax = regexp.MustCompile(`^P(?:\d+Y)?(?:\d+M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?$`)
	durationUnits  = [...]float64{86400, 3600, 60, 1}
)

// duration reads an xs:duration, but for years and months.
func (a attributes) duration(name string) time.Duration {
	seconds := 0.0
	if fields := durationSyntax.FindStringSubmatch(a.text(name, "")); fields != nil {
		for i, unit := range durationUnits {
			n, _ := strconv.ParseFloat(fields[i+1], 64)
			seconds += n * unit
		}
	}
	return time.Duration(min(seconds, maxSeconds) * float64(time.Second))
}

// date reads an xs:dateTime, in UTC unless it has a zone.
func (a attributes) date(name string) time.Time {
	date, err := time.Parse(time.RFC3339, a.text(name, ""))
	if err != nil {
		date, _ = time.Parse(time.RFC3339, a.text(name, "")+"Z")
	}
	return date
}
