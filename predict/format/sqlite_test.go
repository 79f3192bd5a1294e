package format

import (
	"encoding/binary"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// sqliteFile returns a database of three levels, and the pages of the table t in the order of a scan.
func sqliteFile(t testing.TB, pageSize, rows int) (data []byte, pages []int64) {
	t.Helper()
	if _, err := exec.LookPath("sqlite3"); err != nil && os.Getenv("CI") != "true" {
		t.Skip("sqlite3 is not installed")
	}
	path := filepath.Join(t.TempDir(), "db")
	out, err := exec.Command("sqlite3", path, "pragma page_size = "+strconv.Itoa(pageSize), `
		create table t(id integer primary key, n, note); create index i on t(n);
		create table w(a, b, note, primary key(a, b)) without rowid; create index j on w(b);
		insert into t select value * 7919 % 100003, value % 7, zeroblob(`+strconv.Itoa(pageSize/3)+`) from generate_series(1, `+strconv.Itoa(rows)+`);
		insert into w select id, n, zeroblob(n * 200) from t limit 12;
		select pageno from dbstat where name = 't' order by path`).Output()
	if err != nil {
		t.Fatal(err)
	}
	for field := range strings.FieldsSeq(string(out)) {
		page, _ := strconv.ParseInt(field, 10, 64)
		pages = append(pages, page-1)
	}
	if data, err = os.ReadFile(path); err != nil {
		t.Fatal(err)
	}
	return data, pages
}

func TestASQLiteScanMissesOnlyAtItsStart(t *testing.T) {
	data, pages := sqliteFile(t, 4096, 3000)
	r := newRig(SQLite{}, "db", data)
	r.read(0, 4096)
	for _, page := range pages {
		r.read(page*4096, 4096)
	}
	// The header, the root, an interior page, and as many leaves as tell a scan from readahead.
	if r.misses > 7 || r.guessed != int64(len(pages)+1-r.misses)*4096 {
		t.Errorf("%d misses and %d pages guessed, of %d", r.misses, r.guessed/4096, len(pages))
	}
}

func TestASQLiteScanGoesOnAfterItsGuessesAreDropped(t *testing.T) {
	data, pages := sqliteFile(t, 4096, 3000)
	r := newRig(SQLite{}, "db", data)
	r.read(0, 4096)
	for i, page := range pages {
		if i == len(pages)/4 {
			clear(r.cached)
			r.event(monitor.Changed, monitor.Range{End: r.file.Size})
		}
		r.read(page*4096, 4096)
	}
	if r.misses > 10 {
		t.Errorf("%d misses, of %d", r.misses, len(pages))
	}
}

func TestASQLiteTreeWithACycleIsGivenUp(t *testing.T) {
	data, pages := sqliteFile(t, 4096, 3000)
	root, interior := pages[0], data[pages[1]*4096:]
	binary.BigEndian.PutUint32(interior[8:], uint32(root)+1) // its last child
	r := newRig(SQLite{}, "db", data)
	r.read(0, 4096)
	r.read(root*4096, 4096)
	for i := 1; i < len(pages); i += 3 {
		r.read(pages[i]*4096, 4096)
	}
	if r.as != monitor.SQLite || len(r.predictor.readers) != 0 {
		t.Errorf("type %v, %d readers", r.as, len(r.predictor.readers))
	}
}

func FuzzSQLite(f *testing.F) {
	data, pages := sqliteFile(f, 512, 150)
	var scan []byte
	for _, page := range pages {
		scan = append(scan, byte(page))
	}
	f.Add(data, scan)
	f.Add(data, append(everyPage(len(data)/512), scan...))
	f.Fuzz(func(t *testing.T, data, script []byte) { fuzzReads(t, newRig(SQLite{}, "db", data), script, 512) })
}
