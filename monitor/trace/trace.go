// Package trace reads and writes traces: CSV with one row for each read or write.
package trace

import (
	"strings"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/monitor/trace/table"
)

// Columns are those that every trace has. The header is the format's version:
// later columns are optional, and unknown ones are ignored.
var Columns = []string{"time_us", "file", "op", "offset", "length"}

const (
	sizeColumn = "file_size"

	maxLength = 1 << 31 // the most that Linux moves in one call
	maxOffset = 1<<62 - maxLength
	maxSpan   = 100 * 365 * 24 * time.Hour
)

// Epoch is the time of a trace's first row.
var Epoch = time.Date(2001, time.January, 1, 0, 0, 0, 0, time.UTC)

// Reader turns a table's rows into events.
type Reader struct {
	table                                *table.Reader
	time, file, op, offset, length, size int

	started bool
	origin  float64 // the first row's time
}

// NewReader reads from a table that has the Columns.
func NewReader(t *table.Reader) *Reader {
	return &Reader{
		table: t, time: t.Column("time_us"), file: t.Column("file"), op: t.Column("op"),
		offset: t.Column("offset"), length: t.Column("length"), size: t.Column(sizeColumn),
	}
}

// Read fills e from the next row. After the last it returns io.EOF. The file's
// path is the name as the trace spells it.
func (r *Reader) Read(e *monitor.Event) (err error) {
	if err = r.table.Next(); err != nil {
		return err
	}
	*e = monitor.Event{}
	if e.Time, err = r.readTime(); err != nil {
		return err
	}
	if e.File, err = r.readFile(); err != nil {
		return err
	}
	if e.Op, err = r.readOp(); err != nil {
		return err
	}
	e.Range, err = r.readRange()
	return err
}

func (r *Reader) readTime() (time.Time, error) {
	micros, err := r.table.Decimal(r.time, "time_us")
	if !r.started {
		r.started, r.origin = true, micros
	}
	if micros -= r.origin; err == nil && micros > float64(maxSpan.Microseconds()) {
		err = r.table.Errorf("time_us is over a century after the first row's")
	}
	return Epoch.Add(time.Duration(max(micros, 0)) * time.Microsecond), err
}

func (r *Reader) readFile() (file monitor.File, err error) {
	file = monitor.FileAt(r.table.Text(r.file), monitor.UnknownSize)
	if file.Path == "" {
		return file, r.table.Errorf("file is missing")
	}
	if r.table.Text(r.size) != "" {
		file.Size, err = r.table.Whole(r.size, sizeColumn)
	}
	return file, err
}

func (r *Reader) readOp() (monitor.Op, error) {
	switch op := r.table.Text(r.op); {
	case strings.EqualFold(op, "R") || strings.EqualFold(op, "read"):
		return monitor.Read, nil
	case strings.EqualFold(op, "W") || strings.EqualFold(op, "write"):
		return monitor.Write, nil
	default:
		return 0, r.table.Errorf("op %.40q is neither R nor W", op)
	}
}

func (r *Reader) readRange() (monitor.Range, error) {
	offset, err := r.table.Whole(r.offset, "offset")
	if err != nil {
		return monitor.Range{}, err
	}
	length, err := r.table.Whole(r.length, "length")
	switch {
	case err != nil:
	case offset > maxOffset:
		err = r.table.Errorf("offset %d is too large", offset)
	case length > maxLength:
		err = r.table.Errorf("length %d is more than one call can move (2 GiB)", length)
	}
	return monitor.Span(offset, length), err
}
