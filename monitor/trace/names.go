package trace

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

var (
	// wordLike matches names that start with a letter and that a spreadsheet still converts.
	wordLike = regexp.MustCompile(`(?i)^(true|false|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-\d ,./]+)$`)
	integer  = regexp.MustCompile(`^[-+]?\d+$`)
)

// spell returns a path as a trace has it. Percent escapes stand for what is not
// printable or could end a cell, and "./" goes before what a spreadsheet might
// take for a formula, a number or a date.
func spell(path string) string {
	var name strings.Builder
	if first, _ := utf8.DecodeRuneInString(path); !unicode.IsLetter(first) || wordLike.MatchString(path) {
		name.WriteString("./")
	}
	for rest := path; rest != ""; {
		r, size := utf8.DecodeRuneInString(rest)
		if r == '%' || r == ';' || r == utf8.RuneError || !unicode.IsPrint(r) || rest == " " {
			for _, b := range []byte(rest[:size]) {
				fmt.Fprintf(&name, "%%%02X", b)
			}
		} else {
			name.WriteRune(r)
		}
		rest = rest[size:]
	}
	return name.String()
}

// Quote returns a name from a trace for use in another table. It is unchanged,
// so that the two can be joined, unless it could act as a formula or a control code.
func Quote(name string) string {
	active := strings.ContainsFunc(name, unicode.IsControl)
	for part := range strings.SplitSeq(name, ";") {
		active = active || part != "" && strings.ContainsRune("=+-@", rune(part[0])) && !integer.MatchString(part)
	}
	if active {
		return spell(name)
	}
	return name
}
