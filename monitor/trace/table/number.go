package table

import (
	"regexp"
	"strconv"
	"strings"
)

var (
	// A spreadsheet writes a number as it shows it: 4,096.00 or 4.096,00 or 4 096.
	commaGroups = regexp.MustCompile(`^([1-9]\d{0,2}(?:,\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.(\d*))?$`)
	pointGroups = regexp.MustCompile(`^([1-9]\d{0,2}(?:\.\d{3})+)(?:,(\d*))?$`)
	plainGroups = regexp.MustCompile(`^(\d+|[1-9]\d{0,2}(?:[ '’\x{a0}\x{202f}]\d{3})+)(?:[.,](\d*))?$`)
	oneMark     = regexp.MustCompile(`^[1-9]\d{0,2}[.,]\d{3}$`)
	scientific  = regexp.MustCompile(`^(\d+)(?:[.,](\d+))?[eE]([-+]?\d{1,3})$`)
)

// Whole returns a cell as a whole number from zero up. Errors call it name.
func (t *Reader) Whole(column int, name string) (int64, error) {
	n, fraction, err := t.number(column, name, true)
	if err == nil && fraction != 0 {
		return 0, t.Errorf("%s %.40q is not a whole number", name, t.Text(column))
	}
	return n, err
}

// Decimal is Whole for a number that may have a fraction, or may have been rounded.
func (t *Reader) Decimal(column int, name string) (float64, error) {
	n, fraction, err := t.number(column, name, false)
	return float64(n) + fraction, err
}

func (t *Reader) number(column int, name string, exact bool) (whole int64, fraction float64, err error) {
	cell := t.Text(column)
	if n, err := strconv.ParseInt(cell, 10, 64); err == nil && n >= 0 {
		return n, 0, nil
	}
	switch {
	case cell == "":
		return 0, 0, t.Errorf("%s is missing", name)
	case oneMark.MatchString(cell) && (t.delimiter != ',' || strings.Contains(cell, ".")):
		return 0, 0, t.Errorf("%s %q is ambiguous, since the mark may group thousands or start a fraction: save numbers without separators", name, cell)
	case scientific.MatchString(cell):
		return t.scientific(cell, name, exact)
	}
	for _, form := range []*regexp.Regexp{commaGroups, pointGroups, plainGroups} {
		if parts := form.FindStringSubmatch(cell); parts != nil {
			if whole, err = strconv.ParseInt(strings.Map(keepDigit, parts[1]), 10, 64); err != nil {
				return 0, 0, t.Errorf("%s %.40q is too large", name, cell)
			}
			fraction, err = strconv.ParseFloat("0."+parts[2], 64)
			return whole, fraction, err
		}
	}
	return 0, 0, t.Errorf("%s %.40q is not a number from zero up", name, cell)
}

// scientific accepts an exact number only if it shows all of its digits.
func (t *Reader) scientific(cell, name string, exact bool) (whole int64, fraction float64, err error) {
	parts := scientific.FindStringSubmatch(cell)
	exponent, _ := strconv.Atoi(parts[3])
	value, err := strconv.ParseFloat(strings.Replace(cell, ",", ".", 1), 64)
	switch {
	case err != nil || value >= 1<<53:
		return 0, 0, t.Errorf("%s %.40q is too large", name, cell)
	case exact && exponent > len(parts[2]):
		return 0, 0, t.Errorf("%s %.40q may have lost digits to scientific notation: save the column as whole numbers", name, cell)
	}
	return int64(value), value - float64(int64(value)), nil
}

func keepDigit(r rune) rune {
	if r < '0' || r > '9' {
		return -1
	}
	return r
}
