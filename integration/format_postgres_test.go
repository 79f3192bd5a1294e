package integration

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// pgTables is a stopped cluster in the folder pg, with a table in no order of its indexes.
type pgTables struct {
	*pgCluster
	data string
}

func newPGTables(t testing.TB, rows string) pgTables {
	t.Helper()
	requireRoot(t)
	data := tempDir(t)
	p := pgTables{newPGCluster(t, data), data}
	output(t, p.command("initdb", "-N", "-A", "trust", "-D", filepath.Join(data, "pg")))
	p.single(t, data,
		"create table events(id int, account int, tag text, note text) with (fillfactor = 10)",
		"create index by_tag on events(tag)", // grows at random, so its leaves are out of order
		"insert into events select n::bigint * n % 1000003, n::bigint * n % 1000003 % 200, repeat(md5(n::text), 4), 'x' from generate_series(1, "+rows+") n",
		"create index on events(id)", "create index on events(account)",
		"create table wide as select n, repeat('x', 500) from generate_series(1, 8000) n",
		"vacuum freeze analyze")
	return p
}

var pgValue = regexp.MustCompile(`= "(.*)"\s+\(typeid`)

// single runs statements in a server of its own, and returns the values that they give.
func (p pgTables) single(t testing.TB, root string, statements ...string) (values string) {
	t.Helper()
	server := p.command("postgres", "--single", "-F", "-c", "exit_on_error=on", "-c", "jit=off", "-D", filepath.Join(root, "pg"), "postgres")
	server.Stdin = strings.NewReader(strings.Join(statements, "\n") + "\n")
	for _, match := range pgValue.FindAllStringSubmatch(output(t, server), -1) {
		values += match[1]
	}
	return values
}

// reader forces a plan by switching off the other kinds of scan.
func (p pgTables) reader(off, sql string) formatReader {
	return func(t testing.TB, root string) string {
		result := p.single(t, root, "set enable_seqscan = off", "set enable_"+off+" = off", sql)
		if result == "" {
			t.Fatalf("no result from %s", sql)
		}
		return result
	}
}

func (p pgTables) indexScan() formatReader {
	return p.reader("bitmapscan", "select count(note) from events where id between 400000 and 420000")
}

func (p pgTables) bitmapScan() formatReader {
	return p.reader("indexscan", "select count(note) from events where id between 400000 and 420000")
}

func (p pgTables) leafScan() formatReader {
	return p.reader("bitmapscan", "select count(tag) from events where tag > '8'")
}

// spanSegments moves the pages of the table wide to the end of a full segment, and copies them to the next.
func (p pgTables) spanSegments(t testing.TB) {
	path := filepath.Join(p.data, "pg", p.single(t, p.data, "select pg_relation_filepath('wide')"))
	pages := readFile(t, path)
	run(t, "cp", "-p", path, path+".1")
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_TRUNC, 0)
	check(t, err)
	defer file.Close()
	_, err = file.WriteAt(pages, GiB-int64(len(pages)))
	check(t, err)
}

func TestPostgreSQLIsFollowed(t *testing.T) {
	p := newPGTables(t, "40000")
	// What a server reads as it starts is no part of a scan.
	start := readWithFormat(t, p.data, "postgres", p.reader("sort", "select 1"))
	for name, read := range map[string]formatReader{
		"index":     p.indexScan(),
		"backwards": p.reader("bitmapscan", "select count(note) from (select note from events order by id desc limit 600) s"),
		"equal":     p.reader("bitmapscan", "select count(note) from events where account = 4"),
		"bitmap":    p.bitmapScan(),
		"leaves":    p.leafScan(),
	} {
		t.Run(name, func(t *testing.T) {
			use := readWithFormat(t, p.data, "postgres", read)
			use.read -= start.read
			use.expectFollowed()
		})
	}
	t.Run("lookups", func(t *testing.T) {
		read := p.reader("bitmapscan", "select count((select note from events where id = (n * 997)::bigint * (n * 997) % 1000003 limit 1)) from generate_series(1, 30) n")
		readWithFormat(t, p.data, "postgres", read).expectGuessedAtMost(start.fetched + 256*KiB)
	})
	t.Run("segment", func(t *testing.T) {
		p.spanSegments(t)
		use := readWithFormat(t, p.data, "postgres", p.reader("sort", "select count(*) from wide where ctid > '(130600,0)'"))
		if use.used < start.used+MiB {
			t.Errorf("%d guessed bytes were used", use.used)
		}
	})
}

func BenchmarkPostgreSQL(b *testing.B) {
	p := newPGTables(b, "100000")
	benchmarkReader(b, "index", p.data, "postgres", p.indexScan())
	benchmarkReader(b, "bitmap", p.data, "postgres", p.bitmapScan())
	benchmarkReader(b, "leaves", p.data, "postgres", p.leafScan())
}
