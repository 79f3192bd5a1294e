package trace

import (
	"encoding/csv"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// Writer writes events as a trace. It buffers, and keeps its first error for Flush.
type Writer struct {
	csv    *csv.Writer
	origin time.Time
	micros int64

	path, name string // of the latest row, since rows come in runs
}

// NewWriter starts a trace with its header.
func NewWriter(w io.Writer) *Writer {
	t := &Writer{csv: csv.NewWriter(w)}
	_ = t.csv.Write(append(slices.Clone(Columns), sizeColumn))
	return t
}

// Write adds a read or a write, and ignores other events.
func (t *Writer) Write(e *monitor.Event) {
	op, size := "R", ""
	if e.Op == monitor.Write {
		op = "W"
	} else if e.Op != monitor.Read {
		return
	}
	if t.origin.IsZero() {
		t.origin = e.Time
	}
	t.micros = max(t.micros, e.Time.Sub(t.origin).Microseconds())
	if e.File.Path != t.path {
		t.path, t.name = e.File.Path, spell(e.File.Path)
	}
	if e.File.Size != monitor.UnknownSize {
		size = decimal(e.File.Size)
	}
	_ = t.csv.Write([]string{decimal(t.micros), t.name, op, decimal(e.Range.Start), decimal(e.Range.Len()), size})
}

// Flush writes what is buffered.
func (t *Writer) Flush() error {
	t.csv.Flush()
	return t.csv.Error()
}

func decimal(n int64) string { return strconv.FormatInt(n, 10) }
