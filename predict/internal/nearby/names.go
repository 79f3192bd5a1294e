package nearby

import (
	"cmp"
	"fmt"
	"path"
	"strconv"
	"strings"
)

const digits = "0123456789"

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

// compareNatural ignores case and compares runs of digits by value, so "2" comes before "10".
func compareNatural(a, b string) int {
	x, y := a, b
	for x != "" && y != "" {
		order := cmp.Compare(lower(x[0]), lower(y[0]))
		if isDigit(x[0]) && isDigit(y[0]) {
			var m, n string
			m, x = cutNumber(x)
			n, y = cutNumber(y)
			order = cmp.Or(cmp.Compare(len(m), len(n)), strings.Compare(m, n))
		} else {
			x, y = x[1:], y[1:]
		}
		if order != 0 {
			return order
		}
	}
	return cmp.Or(cmp.Compare(len(x), len(y)), strings.Compare(a, b))
}

// cutNumber splits off the leading digits, less their leading zeros.
func cutNumber(s string) (number, rest string) {
	start, end := 0, 0
	for ; end < len(s) && isDigit(s[end]); end++ {
		if start == end && s[end] == '0' {
			start++
		}
	}
	return s[start:end], s[end:]
}

// extension leaves out one that is only a number, as in "backup.001".
func extension(name string) string {
	if ext := path.Ext(name); strings.Trim(ext, "."+digits) != "" {
		return ext
	}
	return ""
}

// A template is a path with its counter cut out.
type template struct{ before, after string }

// A numbered is a path whose name holds a counter.
type numbered struct {
	template
	number int64
	width  int
}

// parseNumbered takes the name's last number for its counter, unless that is
// the total, as in "shard-00003-of-00016".
func parseNumbered(file string) (n numbered, ok bool) {
	dir, name := path.Split(file)
	stem := strings.TrimSuffix(name, extension(name))
	if at := strings.LastIndex(stem, "-of-"); at > 0 && isDigit(stem[at-1]) {
		stem = stem[:at]
	}
	end := strings.LastIndexAny(stem, digits) + 1
	start := len(strings.TrimRight(stem[:end], digits))
	if start == end {
		return n, false
	}
	number, err := strconv.ParseInt(stem[start:end], 10, 60)
	n = numbered{template: template{file[:len(dir)+start], name[end:]}, number: number}
	if stem[start] == '0' {
		n.width = end - start
	}
	return n, err == nil
}

// plus returns the path so many steps on, or "".
func (n numbered) plus(steps int64) string {
	if n.number+steps < 0 {
		return ""
	}
	return fmt.Sprintf("%s%0*d%s", n.before, n.width, n.number+steps, n.after)
}
