package table

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// maxRow is many times the longest path, even with every byte escaped.
const maxRow = 1 << 20

// decode undoes gzip, and turns UTF-16 and UTF-32 into UTF-8. Any other text
// passes as it is: numbers are ASCII in every code page, and names are opaque.
func decode(r io.Reader) (io.Reader, error) {
	in := bufio.NewReader(r)
	head, err := in.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if bytes.HasPrefix(head, []byte("\x1f\x8b")) {
		unzipped, err := gzip.NewReader(in)
		if err != nil {
			return nil, fmt.Errorf("damaged gzip data: %w", err)
		}
		in = bufio.NewReader(unzipped)
		head, _ = in.Peek(4) // an error comes again at the first read
	}
	switch mark := string(head); {
	case mark == "PK\x03\x04" || mark == "\xd0\xcf\x11\xe0":
		return nil, errors.New("this is a workbook or an archive: save it as CSV")
	case mark == "\xff\xfe\x00\x00" || mark == "\x00\x00\xfe\xff":
		return transform.NewReader(in, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM).NewDecoder()), nil
	case len(head) < 4:
	case mark[:2] == "\xff\xfe" || mark[:2] == "\xfe\xff" || head[0] != 0 && head[1] == 0 && head[3] == 0:
		return transform.NewReader(in, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder()), nil
	case head[0] == 0 && head[1] != 0 && head[2] == 0:
		return transform.NewReader(in, unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()), nil
	}
	return in, nil
}

// scanLines is a bufio.SplitFunc for lines that end in LF, CRLF or CR.
func scanLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	i := bytes.IndexAny(data, "\r\n")
	switch {
	case i < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case i < 0 || data[i] == '\r' && i+1 == len(data) && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[i:], []byte("\r\n")):
		return i + 2, data[:i], nil
	}
	return i + 1, data[:i], nil
}
