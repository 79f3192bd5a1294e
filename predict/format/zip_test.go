package format

import (
	"archive/zip"
	"bytes"
	"encoding/binary"
	"fmt"
	"testing"

	"github.com/prefetchfs/prefetchfs/monitor"
)

func zipFile(t testing.TB, members, size int) []byte {
	t.Helper()
	var data bytes.Buffer
	archive := zip.NewWriter(&data)
	for n := range members {
		member, err := archive.CreateHeader(&zip.FileHeader{Name: fmt.Sprint(n*7%members, ".", n%2)})
		if err != nil {
			t.Fatal(err)
		}
		_, _ = member.Write(make([]byte, size))
	}
	if err := archive.Close(); err != nil {
		t.Fatal(err)
	}
	return data.Bytes()
}

func TestALongZipDirectoryIsFetchedAtOnceAndParsedInSlices(t *testing.T) {
	data := zipFile(t, 70_000, 0) // more than fit without ZIP64
	r := newRig(Zip{}, "a", data)
	r.read(r.file.Size-100, 100)
	start := int64(bytes.Index(data, []byte("PK\x01\x02")))
	if !r.has(monitor.Range{Start: start, End: r.file.Size}) || r.has(monitor.Span(start-8192, 1)) {
		t.Fatalf("the directory starts at %d; offers: %+v", start, r.offers)
	}
	reader, turns := r.predictor.readers[r.file.ID].reader.(*zipReader), 0
	for ; !reader.unparsed.Empty() && turns < 1000; turns++ {
		r.event(monitor.Timer, monitor.Range{})
	}
	if last := reader.members.Before(start); turns < 10 || last != 69_999 {
		t.Errorf("after %d turns the last member is %d", turns, last)
	}
}

func TestAZipThatLiesIsGivenUp(t *testing.T) {
	for name, spoil := range map[string]func(data []byte) []byte{
		"truncated": func(data []byte) []byte { return data[:len(data)-30] },
		"enormous":  func(data []byte) []byte { binary.LittleEndian.PutUint32(data[len(data)-10:], 1<<31); return data },
		"misplaced": func(data []byte) []byte {
			binary.LittleEndian.PutUint32(data[bytes.Index(data, []byte("PK\x01\x02"))+42:], 1<<30)
			return data
		},
	} {
		r := newRig(Zip{}, "a", spoil(zipFile(t, 20, 50_000)))
		r.read(0, 4096)
		r.read(r.file.Size-100, 100)
		if r.as != monitor.Zip || len(r.predictor.readers) != 0 || r.guessed > 128<<10 {
			t.Errorf("%s: type %v, %d readers, %d bytes guessed", name, r.as, len(r.predictor.readers), r.guessed)
		}
	}
}

func FuzzZip(f *testing.F) {
	f.Add(zipFile(f, 12, 300), []byte{1, 12, 22, 33, 5})
	f.Add(zipFile(f, 1, 0), []byte{0})
	f.Fuzz(func(t *testing.T, data, script []byte) { fuzzReads(t, newRig(Zip{}, "a.zip", data), script, 64) })
}
