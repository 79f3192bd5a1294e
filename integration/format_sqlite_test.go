package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

// The name says nothing, so that the content must.
const sqliteName = "store.bin"

// sqliteLayout describes a database in which two tables and an index have grown
// together, so that the pages of each lie scattered among the others'.
type sqliteLayout struct {
	pageSize     int
	rows         int
	payload      int // bytes in each row of events
	withoutRowid bool
}

func (l sqliteLayout) create(t testing.TB) (dir string) {
	t.Helper()
	key, options := "id integer primary key, shard", ""
	if l.withoutRowid {
		key, options = "id text, shard", ", primary key(shard, id)) without rowid --"
	}
	// Leaves of orders in neighbouring pages of the kernel's would be a stream, which is not the format's to follow.
	apart := max(8, 8*KiB/l.pageSize)
	dir = tempDir(t)
	run(t, "sqlite3", filepath.Join(dir, sqliteName), fmt.Sprintf(`
		pragma page_size = %d; pragma synchronous = off;
		create table events(%s, account, payload %s)
		; create index by_account on events(account);
		create table orders(%[2]s, note %[3]s)
		; create trigger grow after insert on events when new.id %% %[6]d = 0 begin
			insert into orders values(new.id, new.shard, new.payload);
		end;
		insert into events select value, value / 5000, value * value %% 1000003 %% 61, printf('%%.*c', %[4]d, char(65 + value %% 26))
			from generate_series(1, %[5]d);`, l.pageSize, key, options, l.payload, l.rows, apart))
	return dir
}

func sqliteQuery(sql string) formatReader {
	return func(t testing.TB, root string) string {
		return run(t, "sqlite3", "-readonly", filepath.Join(root, sqliteName), sql)
	}
}

var (
	scanOrders      = sqliteQuery("select count(*), max(note) from orders")
	scanOrdersDown  = sqliteQuery("select max(note) from (select note from orders order by id desc limit 1e9)")
	readAccount     = sqliteQuery("select count(*), max(payload) from events where account = 7")
	readAccountDown = sqliteQuery("select max(payload) from (select payload from events where account = 7 order by id desc limit 1e9)")
)

func TestSQLiteIsFollowedAtEveryPageSize(t *testing.T) {
	for size := 512; size <= 64*KiB; size *= 2 {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			layout := sqliteLayout{pageSize: size, rows: 6000, payload: size / 5}
			if size < 4*KiB {
				layout.rows, layout.payload = 12000, 400
			} else if size > 16*KiB {
				layout.rows = 3000
			}
			data := layout.create(t)
			readWithFormat(t, data, "sqlite", scanOrders).expectFollowed()
			readWithFormat(t, data, "sqlite", readAccount).expectFollowed()
		})
	}
}

func TestSQLiteIsFollowedDownwardsAndOverRanges(t *testing.T) {
	data := sqliteLayout{pageSize: 4096, rows: 20000, payload: 800}.create(t)
	for name, read := range map[string]formatReader{
		"table": scanOrdersDown,
		"index": readAccountDown,
		"range": sqliteQuery("select max(payload) from events indexed by by_account where account between 7 and 9"),
		"mmap":  sqliteQuery("pragma mmap_size = 1e9; select max(note) from orders"),
	} {
		t.Run(name, func(t *testing.T) { readWithFormat(t, data, "sqlite", read).expectFollowed() })
	}
}

func TestSQLiteIsFollowedWithoutRowids(t *testing.T) {
	data := sqliteLayout{pageSize: 4096, rows: 20000, payload: 400, withoutRowid: true}.create(t)
	readWithFormat(t, data, "sqlite", scanOrders).expectFollowed()
	readWithFormat(t, data, "sqlite", readAccount).expectFollowed()
}

func TestSQLiteOverflowChainsAreFetchedOnlyForQueriesThatReadThem(t *testing.T) {
	data := sqliteLayout{pageSize: 4096, rows: 4000, payload: 14_000}.create(t)
	readWithFormat(t, data, "sqlite", scanOrders).expectFollowed()
	readWithFormat(t, data, "sqlite", readAccount).expectFollowed()
	keys := readWithFormat(t, data, "sqlite", sqliteQuery("select sum(shard) from orders"))
	keys.expectFollowed()
	keys.expectGuessedAtMost(keys.read)
}

func TestSQLitePointLookupsSetOffNoScan(t *testing.T) {
	for _, size := range []int{512, 4096, 65536} {
		data := sqliteLayout{pageSize: size, rows: 20000, payload: 400}.create(t)
		readWithFormat(t, data, "sqlite", sqliteQuery(`select payload from events where id = 12345;
			select max(id) from orders; select payload from events where account = 30 limit 1`)).expectGuessedAtMost(int64(4 * max(size, 4*KiB)))
	}
}

func TestSQLiteUpperLevelsAreFetchedForRepeatedLookups(t *testing.T) {
	data := sqliteLayout{pageSize: 4096, rows: 40000, payload: 1900}.create(t)
	use := readWithFormat(t, data, "sqlite", sqliteQuery(
		"select sum((select length(payload) from events where id = value * value * 7919 % 40000)) from generate_series(1, 100)"))
	const interiorPages = 50
	if use.used < interiorPages/2*4*KiB {
		t.Errorf("%d guessed bytes were used", use.used)
	}
	use.expectGuessedAtMost(2 * interiorPages * 4 * KiB)
}

// The log holds the roots, so the reader never reads them from the database file.
func TestSQLiteIsFollowedWithItsRootsInTheWAL(t *testing.T) {
	data := sqliteLayout{pageSize: 4096, rows: 20000, payload: 800}.create(t)
	run(t, "sqlite3", filepath.Join(data, sqliteName), "pragma journal_mode = wal", ".dbconfig no_ckpt_on_close on", `
		pragma wal_autocheckpoint = 0;
		insert into events select null, 0, 60, zeroblob(3000) from generate_series(1, 700)`)
	if info, err := os.Stat(filepath.Join(data, sqliteName+"-wal")); err != nil || info.Size() < MiB {
		t.Fatalf("no log was left: %v", err)
	}
	readWithFormat(t, data, "sqlite", scanOrders).expectFollowed()
	readWithFormat(t, data, "sqlite", readAccount).expectFollowed()
}

func TestSQLiteIsStillFollowedAfterACommit(t *testing.T) {
	data := sqliteLayout{pageSize: 4096, rows: 20000, payload: 800}.create(t)
	readWithFormat(t, data, "sqlite", func(t testing.TB, root string) string {
		return run(t, "sqlite3", filepath.Join(root, sqliteName),
			"replace into orders values(1, 0, random()); select count(*), max(note) from orders")
	}).expectFollowed()
}

func BenchmarkSQLite(b *testing.B) {
	data := sqliteLayout{pageSize: 4096, rows: 40000, payload: 800}.create(b)
	benchmarkReader(b, "table", data, "sqlite", scanOrders)
	benchmarkReader(b, "index", data, "sqlite", readAccount)
	benchmarkReader(b, "overflow", sqliteLayout{pageSize: 4096, rows: 8000, payload: 22_000}.create(b), "sqlite", readAccount)
}
