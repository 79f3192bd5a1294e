package trace

import (
	"bytes"
	"compress/gzip"
	"encoding/csv"
	"errors"
	"io"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	encoding "golang.org/x/text/encoding/unicode"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/monitor/trace/table"
)

const (
	header = "time_us,file,op,offset,length\n"
	clean  = header + "0,café,R,0,4096\n1500,b,W,1048576,512\n"
)

func readAll(text string) (events []monitor.Event, err error) {
	rows, err := table.Open(strings.NewReader(text), Columns)
	if err != nil {
		return nil, err
	}
	for r := NewReader(rows); ; {
		var e monitor.Event
		if err := r.Read(&e); errors.Is(err, io.EOF) {
			return events, nil
		} else if err != nil {
			return events, err
		}
		events = append(events, e)
	}
}

func utf16(order encoding.Endianness, mark encoding.BOMPolicy) string {
	text, _ := encoding.UTF16(order, mark).NewEncoder().String(clean)
	return text
}

func gzipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return out.String()
}

var saved = map[string]string{
	"clean":       clean,
	"BOM":         "\ufeff" + clean,
	"UTF-16":      utf16(encoding.LittleEndian, encoding.UseBOM),
	"UTF-16 bare": utf16(encoding.BigEndian, encoding.IgnoreBOM),
	"gzip":        gzipped(utf16(encoding.BigEndian, encoding.UseBOM)),
	"CRLF":        strings.ReplaceAll(clean, "\n", "\r\n"),
	"CR":          strings.ReplaceAll(clean, "\n", "\r"),
	"semicolons":  "sep=;\n" + strings.ReplaceAll(clean, ",", ";"),
	"tabs":        strings.ReplaceAll(clean, ",", "\t"),
	"title":       "Reads on 5\" disks, by file\n,,,\n" + strings.ReplaceAll(clean, "\n", "\n\n,,,,\n"),
	"columns":     "Length, OP ,note,File,Offset,Time (us)\n4096,r,\"two\nlines\",café,0,7\n512,Write,,\"b\",1048576,1507",
	"numbers":     header + "0.0,café,R,0,\"4,096\"\n1 500,b,W,1.048.576,512.00\n",
	"exponents":   header + "0E+00,café,R,0E+00,4.096E+03\n1.5E+03,b,W,1.048576e6,512\n",
	"joined":      header + "0,café,R,0,4096\n# more\n" + header + "1500,b,W,1048576,512\n",
}

func TestTracesAsPeopleSaveThem(t *testing.T) {
	want := []monitor.Event{
		{Time: Epoch, File: monitor.FileAt("café", monitor.UnknownSize), Range: monitor.Span(0, 4096)},
		{Time: Epoch.Add(1500 * time.Microsecond), File: monitor.FileAt("b", monitor.UnknownSize), Op: monitor.Write, Range: monitor.Span(1<<20, 512)},
	}
	for name, text := range saved {
		if got, err := readAll(text); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: %v, %v", name, got, err)
		}
	}
}

func TestErrorsNameTheLineAndTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"":                                       "empty",
		"0,a,R,0,1\n":                            "no header",
		"PK\x03\x04":                             "save it as CSV",
		"title\ntime_us,file,op,offset\n":        "line 2: the header has no column length",
		"time_us,file,op,offset,length,OFFSET\n": "line 1: the header has two columns named offset",
		clean + "\n0,a,X,0,1\n":                  `line 5: op "X"`,
		header + "0,a,R,-1,1\n":                  `line 2: offset "-1"`,
		header + "0,a,R,0\n":                     "line 2: length is missing",
		header + "0,,R,0,1\n":                    "line 2: file is missing",
		header + "0,a,R,0,1.5\n":                 "not a whole number",
		header + "0,a,R,4.096,1\n":               "ambiguous",
		header + "0,a,R,1.2E+11,1\n":             "scientific",
		header + "0,a,R,4,096,1\n":               "line 2: 6 cells",
		header + "0,a,R,9223372036854775807,1\n": "too large",
		header + "0,a,R,0,99999999999\n":         "2 GiB",
		header + "0,\"a,R,0,1\n0,a,R,0,1\n":      "line 2: a quote is never closed",
		header + strings.Repeat("x", 2<<20):      "line 2: longer than",
		gzipped(clean)[:len(gzipped(clean))-9]:   "cut short",
	} {
		if _, err := readAll(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60q: %v, want %q", text, err, want)
		}
	}
}

func TestQuoteChangesOnlyActiveNames(t *testing.T) {
	for name, want := range map[string]string{"0": "0", "-1": "-1", "a%20b;c": "a%20b;c", "=1+1": "./=1+1", "a;@b": "a%3B@b", "a\x1b": "a%1B"} {
		if got := Quote(name); got != want {
			t.Errorf("%q became %q, want %q", name, got, want)
		}
	}
}

func FuzzNamesStayTextAndRoundTrip(f *testing.F) {
	for _, name := range []string{"a/b.db", "=1+1", "-2", "@x", "007", "TRUE", "Mar 1", "\ta", " a ", "a;=b", "a\r\nb", "a,\"b", "\xff%41", "#", "a\u00a0"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		if name == "" || len(name) > 4096 {
			return
		}
		var out strings.Builder
		w := NewWriter(&out)
		w.Write(&monitor.Event{Time: Epoch, File: monitor.FileAt(name, 9), Range: monitor.Span(1, 2)})
		rows, err := []string(nil), w.Flush()
		events, readErr := readAll(out.String())
		if all, _ := csv.NewReader(strings.NewReader(out.String())).ReadAll(); len(all) == 2 {
			rows = all[1]
		}
		if err != nil || readErr != nil || len(events) != 1 || rows == nil {
			t.Fatalf("%q: %v, %v", &out, err, readErr)
		}
		cell, dotted := strings.CutPrefix(rows[1], "./")
		if !dotted && !unicode.IsLetter([]rune(cell)[0]) || strings.ContainsAny(cell, ";\t\r\n") || Quote(rows[1]) != rows[1] {
			t.Errorf("%q is not plain text", rows[1])
		}
		if back, _ := url.PathUnescape(cell); back != name || events[0].File != monitor.FileAt(rows[1], 9) {
			t.Errorf("%q came back as %q in %+v", name, back, events[0].File)
		}
	})
}

func FuzzRead(f *testing.F) {
	for _, text := range saved {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		events, _ := readAll(text)
		for _, e := range events {
			if e.Range.Start < 0 || e.Range.End < e.Range.Start || e.Time.Before(Epoch) || e.File.Size < 0 {
				t.Errorf("%+v", e)
			}
		}
	})
}
