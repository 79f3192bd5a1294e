package format

import (
	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/sqlite"
)

// SQLite follows scans along their B-trees, indexes to their rows, and overflow chains.
type SQLite struct{}

// Traits implements Format.
func (SQLite) Traits() Traits { return Traits{Type: monitor.SQLite, FirstRead: true} }

// Hint asks for the header, which every connection reads first, though perhaps from the kernel's cache.
func (SQLite) Hint(file monitor.File) []monitor.Range {
	if !hasExtension(file, ".db", ".db3", ".sqlite", ".sqlite3") {
		return nil
	}
	return []monitor.Range{headOf(file, monitor.PageSize)}
}

// Recognise implements Format.
func (SQLite) Recognise(_ monitor.File, head []byte) Reader {
	layout, ok := sqlite.ParseHeader(head)
	if !ok {
		return nil
	}
	return sqliteReader{sqlite.New(layout)}
}

type sqliteReader struct{ *sqlite.Database }

func (r sqliteReader) Observe(f *File) error {
	if f.Event.Op == monitor.Arrived && f.Event.Range.Start == 0 {
		// VACUUM can change the size of a page.
		if layout, ok := sqlite.ParseHeader(f.Bytes(headOf(f.File, sampleSize))); ok && layout != r.Layout {
			*r.Database = *sqlite.New(layout)
		}
	}
	return r.Database.Observe(f, f.Event, f.World)
}

// Revise goes on through commits.
func (r sqliteReader) Revise(f *File, changed monitor.Range) bool {
	r.Database.Revise(changed)
	return f.Size > 0
}
