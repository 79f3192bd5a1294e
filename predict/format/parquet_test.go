package format

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/parquet-go/parquet-go"

	"github.com/prefetchfs/prefetchfs/monitor"
)

func parquetFile(t testing.TB, groups, size int) []byte {
	t.Helper()
	type row struct{ A, B, C, D int64 }
	var data bytes.Buffer
	err := parquet.Write(&data, make([]row, groups*size/8), parquet.MaxRowsPerRowGroup(int64(size/8)))
	if err != nil {
		t.Fatal(err)
	}
	return data.Bytes()
}

func TestOnlyTheParquetColumnThatIsReadIsGuessed(t *testing.T) {
	const groups, size = 20, 100_000
	data := parquetFile(t, groups, size)
	file, err := parquet.OpenFile(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		t.Fatal(err)
	}
	r := newRig(new(Parquet), "a", data)
	r.read(r.file.Size-8, 8)
	for _, group := range file.Metadata().RowGroups {
		chunk := group.Columns[2].MetaData
		r.read(chunk.DataPageOffset, chunk.TotalCompressedSize)
	}
	if r.misses != 2 || r.guessed > groups*size {
		t.Errorf("%d misses, %d bytes guessed", r.misses, r.guessed)
	}
}

func TestReadaheadThatOvertakesIntoTheNextParquetColumnDoesNotSelectIt(t *testing.T) {
	const size, piece = 2 << 20, 32 << 10
	data := parquetFile(t, 2, size)
	file, err := parquet.OpenFile(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		t.Fatal(err)
	}
	r := newRig(new(Parquet), "a", data)
	r.read(r.file.Size-8, 8)
	columns := file.Metadata().RowGroups[0].Columns
	border := columns[2].MetaData.DataPageOffset
	for at := columns[1].MetaData.DataPageOffset; at < border-piece; at += piece {
		r.read(at, min(piece, border-piece-at))
	}
	for _, at := range []int64{border, border - piece, border + piece} {
		r.read(at, piece)
	}
	if r.has(monitor.Span(border+size/4, piece)) {
		t.Errorf("%d bytes were guessed", r.guessed)
	}
}

func TestAParquetFooterThatLiesIsGivenUp(t *testing.T) {
	for name, footer := range map[string][]byte{
		"endless list": {0x49, 0xfc, 0xff, 0xff, 0xff, 0xff, 0x07},
		"deep nesting": bytes.Repeat([]byte{0x1c}, 100_000),
		"truncated":    {0x49, 0x1c, 0x19, 0x1c, 0x3c},
		"far chunk":    {0x49, 0x1c, 0x19, 0x1c, 0x3c, 0x76, 0x02, 0x26, 0xfe, 0xff, 0xff, 0x7f, 0, 0, 0, 0},
	} {
		data := slices.Concat(make([]byte, 1<<20), binary.LittleEndian.AppendUint32(footer, uint32(len(footer))), []byte("PAR1"))
		r := newRig(new(Parquet), "a", data)
		r.read(r.file.Size-8, 8)
		if r.as != monitor.Parquet || len(r.predictor.readers) != 0 {
			t.Errorf("%s: type %v, %d readers", name, r.as, len(r.predictor.readers))
		}
	}
}

func FuzzParquet(f *testing.F) {
	f.Add(parquetFile(f, 3, 96), []byte{2, 10, 18, 5})
	f.Fuzz(func(t *testing.T, data, script []byte) {
		fuzzReads(t, newRig(new(Parquet), "a.parquet", data), script, 64)
	})
}
