// Package rotation knows how the files of a rotated log are named: app.log.1,
// app.log.2.gz, app.1.log, app.log-20240131 and app-2024-01-31.log all precede app.log.
package rotation

import (
	"cmp"
	"path"
	"slices"
	"strings"

	"github.com/prefetchfs/prefetchfs/predict"
)

const (
	digits     = "0123456789"
	separators = ".-_"
	// dateDigits is the least that a date has, as YYMMDD. A shorter number counts rotations.
	dateDigits = 6
)

// IsCompressed reports whether a name ends as a compressed file's does.
func IsCompressed(name string) bool {
	return slices.Contains([]string{".gz", ".zst", ".xz", ".bz2", ".lz4"}, path.Ext(name))
}

// IsLog reports whether a name is one that logs are given.
func IsLog(name string) bool {
	if IsCompressed(name) {
		name = strings.TrimSuffix(name, path.Ext(name))
	}
	name = strings.TrimRight(name, digits+separators)
	return slices.ContainsFunc([]string{".log", ".LOG", "_log", "syslog", "messages"}, func(ending string) bool {
		return strings.HasSuffix(name, ending)
	})
}

// member is a name taken apart.
type member struct {
	family string // the name of the live file
	stamp  string // the digits that set this one apart
}

func parse(name string) member {
	if IsCompressed(name) {
		name = strings.TrimSuffix(name, path.Ext(name))
	}
	if m := cutStamp(name); m.stamp != "" {
		return m
	}
	extension := path.Ext(name)
	m := cutStamp(strings.TrimSuffix(name, extension))
	m.family += extension
	return m
}

// cutStamp takes numbers off the end of a name, as long as a separator precedes them: web1 is no rotation of web.
func cutStamp(name string) (m member) {
	for m.family = name; ; {
		rest := strings.TrimRight(m.family, digits)
		if rest == m.family || rest == "" || strings.IndexByte(separators+"T", rest[len(rest)-1]) < 0 {
			return m
		}
		m.family, m.stamp = rest[:len(rest)-1], m.family[len(rest):]+m.stamp
	}
}

// compare orders members from the oldest to the live one.
func compare(a, b member) int {
	if aDated, bDated := len(a.stamp) >= dateDigits, len(b.stamp) >= dateDigits; aDated && bDated {
		shared := min(len(a.stamp), len(b.stamp), 8)
		return cmp.Or(cmp.Compare(a.stamp[:shared], b.stamp[:shared]), cmp.Compare(len(a.stamp), len(b.stamp)), cmp.Compare(a.stamp, b.stamp))
	}
	return cmp.Or(cmp.Compare(len(b.stamp), len(a.stamp)), cmp.Compare(b.stamp, a.stamp))
}

// Neighbours returns the entries that were written just before and after a log. Either may have no name.
func Neighbours(name string, entries []predict.Entry) (older, newer predict.Entry) {
	own := parse(name)
	stem := strings.TrimSuffix(own.family, path.Ext(own.family))
	var before, after member
	for _, entry := range entries {
		if !entry.Regular || !strings.HasPrefix(entry.Name, stem) {
			continue
		}
		switch m := parse(entry.Name); {
		case m.family != own.family:
		case compare(m, own) < 0 && (older.Name == "" || compare(m, before) > 0):
			older, before = entry, m
		case compare(m, own) > 0 && (newer.Name == "" || compare(m, after) < 0):
			newer, after = entry, m
		}
	}
	return older, newer
}
