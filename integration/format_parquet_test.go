package integration

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/parquet-go/parquet-go"
)

type parquetRow struct {
	ID      int64
	Payload []byte
	Country string `parquet:",dict"`
	Note    []byte
	Price   float64
	Image   []byte
}

// makeParquet writes row groups of uneven sizes, so that no stride leads from one to the next.
func makeParquet(t testing.TB, path string, groups, rows int, options ...parquet.WriterOption) {
	t.Helper()
	file, err := os.Create(path)
	check(t, err)
	defer file.Close()
	writer := parquet.NewGenericWriter[parquetRow](file, options...)
	for group := range groups {
		batch := make([]parquetRow, rows+group*group*37%rows)
		noise := randomBytes(uint64(group), 240*len(batch))
		for i := range batch {
			own := noise[240*i:]
			batch[i] = parquetRow{int64(i), own[:100], fmt.Sprint(own[0]), own[100:140], float64(own[1]) / 7, own[140:240]}
		}
		_, err = writer.Write(batch)
		check(t, errors.Join(err, writer.Flush()))
	}
	check(t, writer.Close())
}

// parquetColumns reads some columns of every file, a row group at a time.
func parquetColumns(columns ...int) formatReader {
	return func(t testing.TB, root string) string {
		paths, err := filepath.Glob(filepath.Join(root, "part-*"))
		check(t, err)
		digest := crc32.NewIEEE()
		for _, path := range paths {
			file, err := os.Open(path)
			check(t, err)
			defer file.Close()
			table, err := parquet.OpenFile(file, lstat(t, path).Size, parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
			check(t, err)
			for _, group := range table.RowGroups() {
				for _, column := range columns {
					digestChunk(t, digest, group.ColumnChunks()[column])
				}
			}
		}
		return fmt.Sprint(len(paths), digest.Sum32())
	}
}

func digestChunk(t testing.TB, digest io.Writer, chunk parquet.ColumnChunk) {
	pages := chunk.Pages()
	defer pages.Close()
	for {
		page, err := pages.ReadPage()
		if errors.Is(err, io.EOF) {
			return
		}
		check(t, err)
		values := page.Data()
		data, _ := values.Data()
		_, _ = digest.Write(data)
		parquet.Release(page)
	}
}

func TestParquetColumnsAreFetchedAndOthersAreNot(t *testing.T) {
	for name, layout := range map[string]struct {
		files, groups, rows int
		options             []parquet.WriterOption
	}{
		"many groups":  {1, 30, 3000, nil},
		"large groups": {1, 2, 50000, []parquet.WriterOption{parquet.Compression(&parquet.Snappy), parquet.DataPageVersion(1)}},
		"many files":   {8, 1, 12000, []parquet.WriterOption{parquet.DataPageStatistics(true)}},
	} {
		t.Run(name, func(t *testing.T) {
			data := tempDir(t)
			for n := range layout.files {
				makeParquet(t, filepath.Join(data, fmt.Sprint("part-", n)), layout.groups, layout.rows, layout.options...)
			}
			use := readWithFormat(t, data, "parquet", parquetColumns(0, 3))
			use.expectFollowed()
			use.expectGuessedAtMost(use.read * 3 / 2)
		})
	}
}

func BenchmarkParquet(b *testing.B) {
	data := tempDir(b)
	makeParquet(b, filepath.Join(data, "part-0.parquet"), 60, 6000)
	benchmarkReader(b, "columns", data, "parquet", parquetColumns(0, 3))
}
