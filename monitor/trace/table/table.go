// Package table reads CSV as people and spreadsheets save it: gzipped or not, in
// any Unicode encoding, with commas, semicolons, tabs or bars, with a title above
// the header, blank rows, and columns in any order and letter case. It streams.
package table

import (
	"bufio"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
)

const (
	delimiters = ",;\t|"
	// headerLines is how far down the header may be.
	headerLines = 1000
)

// Reader yields the rows below a header.
type Reader struct {
	// Layout is the index of the layout that the header has matched.
	Layout int

	lines     *bufio.Scanner
	line      int // on which the present row starts
	linesRead int
	delimiter rune
	header    []string
	cells     []string
	quoted    *bufio.Reader // reused by each csv.Reader
}

// Open finds the first line that names every column of one of the layouts.
func Open(r io.Reader, layouts ...[]string) (*Reader, error) {
	text, err := decode(r)
	if err != nil {
		return nil, err
	}
	t := &Reader{lines: bufio.NewScanner(text), quoted: bufio.NewReader(nil)}
	t.lines.Buffer(make([]byte, 64<<10), maxRow)
	t.lines.Split(scanLines)
	var nearest nearMiss
	for t.linesRead < headerLines {
		line, err := t.nextLine()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if t.line = t.linesRead; t.matchHeader(line, layouts, &nearest) {
			return t, t.checkHeader(layouts[t.Layout])
		}
	}
	return nil, nearest.explain(layouts[0], t.linesRead)
}

// nearMiss is the line that has come closest to being a header.
type nearMiss struct {
	line, found int
	missing     []string
}

func (n nearMiss) explain(columns []string, lines int) error {
	switch {
	case lines == 0:
		return errors.New("it is empty")
	case n.found < 2:
		return fmt.Errorf("found no header: line 1 should name the columns %s", strings.Join(columns, ","))
	}
	return fmt.Errorf("line %d: the header has no column %s", n.line, strings.Join(n.missing, " and no "))
}

func (t *Reader) matchHeader(line string, layouts [][]string, nearest *nearMiss) bool {
	for _, t.delimiter = range delimiters {
		if t.split(strings.TrimLeft(line, "#")) != nil {
			continue
		}
		t.header = t.header[:0]
		for _, cell := range t.cells {
			t.header = append(t.header, fold(cell))
		}
		for i, layout := range layouts {
			missing := slices.DeleteFunc(slices.Clone(layout), func(name string) bool { return t.Column(name) >= 0 })
			if len(missing) == 0 {
				t.Layout = i
				return true
			}
			if found := len(layout) - len(missing); found > nearest.found {
				*nearest = nearMiss{t.line, found, missing}
			}
		}
	}
	return false
}

func (t *Reader) checkHeader(layout []string) error {
	for _, name := range layout {
		if slices.Contains(t.header[t.Column(name)+1:], fold(name)) {
			return t.Errorf("the header has two columns named %s: remove or rename one", name)
		}
	}
	return nil
}

// fold makes "Time (us)" and "time_us" the same name.
func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}

// Column returns the index of a column, or -1.
func (t *Reader) Column(name string) int { return slices.Index(t.header, fold(name)) }

// Next moves to the next row that holds data. After the last it returns io.EOF.
func (t *Reader) Next() error {
	for {
		if err := t.readRow(); err != nil {
			return err
		}
		filled := len(t.cells)
		for filled > 0 && t.cells[filled-1] == "" {
			filled--
		}
		switch {
		case filled == 0 || filled == 1 && t.cells[0][0] == '#' || t.repeatsHeader():
		case filled > len(t.header):
			return t.Errorf("%d cells, but the header has %d: quote any that hold %q", filled, len(t.header), t.delimiter)
		default:
			return nil
		}
	}
}

// repeatsHeader is true where files have been joined end to end.
func (t *Reader) repeatsHeader() bool {
	return slices.EqualFunc(t.cells, t.header, func(cell, name string) bool {
		return (cell == "" || cell[0] < '0' || cell[0] > '9') && fold(cell) == name
	})
}

// readRow reads a line, and more while a quoted cell is open.
func (t *Reader) readRow() error {
	row, err := t.nextLine()
	if err != nil {
		return err
	}
	t.line = t.linesRead
	if err = t.split(row); err != nil && strings.Count(row, `"`)%2 == 1 {
		if row, err = t.closeQuote(row); err != nil {
			return err
		}
		err = t.split(row)
	}
	if err != nil {
		return t.Errorf("a quote is out of place")
	}
	return nil
}

func (t *Reader) closeQuote(first string) (string, error) {
	for row := []byte(first); len(row) < maxRow; {
		line, err := t.nextLine()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return "", err
		}
		if row = append(append(row, '\n'), line...); strings.Count(line, `"`)%2 == 1 {
			return string(row), nil
		}
	}
	return "", t.Errorf("a quote is never closed")
}

func (t *Reader) nextLine() (string, error) {
	more := t.lines.Scan()
	switch err := t.lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return "", fmt.Errorf("line %d: longer than %d bytes, so this is no table", t.linesRead+1, maxRow)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return "", fmt.Errorf("line %d: the compressed data is cut short", t.linesRead+1)
	case err != nil:
		return "", fmt.Errorf("line %d: %w", t.linesRead+1, err)
	case !more:
		return "", io.EOF
	}
	t.linesRead++
	const byteOrderMark, dosEnd = "\ufeff", "\x1a"
	return strings.TrimSuffix(strings.TrimPrefix(t.lines.Text(), byteOrderMark), dosEnd), nil
}

func (t *Reader) split(row string) (err error) {
	delimiter := string(t.delimiter)
	t.cells = slices.AppendSeq(t.cells[:0], strings.SplitSeq(row, delimiter))
	t.trim()
	if slices.ContainsFunc(t.cells, func(cell string) bool { return strings.HasPrefix(cell, `"`) }) {
		t.quoted.Reset(strings.NewReader(strings.TrimRight(row, " ")))
		parser := csv.NewReader(t.quoted)
		parser.Comma, parser.TrimLeadingSpace = t.delimiter, t.delimiter != '\t'
		t.cells, err = parser.Read()
		t.trim()
	}
	return err
}

func (t *Reader) trim() {
	for i, cell := range t.cells {
		t.cells[i] = strings.TrimSpace(cell)
	}
}

// Text returns a cell of the present row, which is empty if there is no such column.
func (t *Reader) Text(column int) string {
	if column < 0 || column >= len(t.cells) {
		return ""
	}
	return t.cells[column]
}

// Errorf returns an error that names the present row's line.
func (t *Reader) Errorf(format string, args ...any) error {
	return fmt.Errorf("line %d: %s", t.line, fmt.Sprintf(format, args...))
}
