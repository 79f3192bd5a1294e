package format

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// toy is a format whose files start with "toy". Its readers parse the first page.
type toy struct {
	samples, readers, events int
	memory                   int
	err                      error
}

func (*toy) Traits() Traits                    { return Traits{Type: monitor.Log} }
func (*toy) Hint(monitor.File) []monitor.Range { return nil }
func (t *toy) Size() int                       { return t.memory }

func (t *toy) Recognise(_ monitor.File, head []byte) Reader {
	if t.samples++; !bytes.HasPrefix(head, []byte("toy")) {
		return nil
	}
	t.readers++
	return t
}

func (t *toy) Observe(f *File) error {
	t.events++
	f.Need(monitor.Span(0, monitor.PageSize))
	return t.err
}

func toyFile(head string) []byte { return append([]byte(head), make([]byte, 1<<20)...) }

func TestAStrangeFileIsSampledOnceAndCostsNoByte(t *testing.T) {
	format := new(toy)
	r := newRig(format, "a.toy", toyFile("other"))
	r.event(monitor.Open, monitor.Range{})
	for page := range int64(100) {
		r.read(page%10*4096, 4096)
	}
	if format.samples != 1 || r.guessed != 0 || r.as != monitor.Other {
		t.Errorf("%d samples, %d bytes guessed, type %v", format.samples, r.guessed, r.as)
	}
}

func TestAReaderLastsUntilWhatItParsedChanges(t *testing.T) {
	format := new(toy)
	r := newRig(format, "a", toyFile("toy"))
	r.read(0, 4096)
	r.event(monitor.Write, monitor.Span(1<<19, 100))
	if r.read(0, 4096); format.readers != 1 || r.as != monitor.Log {
		t.Fatalf("%d readers and type %v after a write elsewhere", format.readers, r.as)
	}
	for i, op := range []monitor.Op{monitor.Write, monitor.Changed} {
		r.event(op, monitor.Span(4000, 1))
		if r.read(0, 4096); format.readers != i+2 {
			t.Errorf("%d readers after change %d", format.readers, i+1)
		}
	}
}

func TestAFileThatLiesIsLeftAloneUntilItChanges(t *testing.T) {
	for name, format := range map[string]*toy{"error": {err: errors.New("lie")}, "enormous": {memory: maxMemory + 1}} {
		r := newRig(format, "a", toyFile("toy"))
		for range 3 {
			r.event(monitor.Open, monitor.Range{})
			r.read(0, 4096)
		}
		if format.events != 1 {
			t.Errorf("%s: its readers saw %d events", name, format.events)
		}
		r.event(monitor.Changed, monitor.Span(0, 1))
		if r.read(0, 4096); format.readers != 2 {
			t.Errorf("%s: %d readers after a change", name, format.readers)
		}
	}
}

func TestReadersAreBoundedInNumberAndMemory(t *testing.T) {
	for memory, want := range map[int]int{1: maxReaders, maxMemory / 10: 10} {
		r := newRig(&toy{memory: memory}, "a", toyFile("toy"))
		for n := range 3 * maxReaders {
			r.file = monitor.FileAt(fmt.Sprint(n), r.file.Size)
			r.read(0, 4096)
		}
		if got := len(r.predictor.readers); got != want {
			t.Errorf("%d readers of %d bytes, want %d", got, memory, want)
		}
	}
}

// fuzzReads reads a file at the pages that script names, after its two ends, and
// expects guesses to stay within it and readers within their memory.
func fuzzReads(t *testing.T, r *rig, script []byte, unit int64) {
	r.event(monitor.Open, monitor.Range{})
	r.read(0, unit)
	r.read(max(r.file.Size-unit, 0), unit)
	for _, page := range script[:min(len(script), 256)] {
		r.read(int64(page)*unit, unit)
		r.event(monitor.Timer, monitor.Range{})
	}
	if r.predictor.memory > maxMemory {
		t.Errorf("readers hold %d bytes", r.predictor.memory)
	}
	for _, p := range r.offers {
		if p.Range.Start < 0 || p.Range.Empty() || !(p.Confidence > 0 && p.Confidence <= 1) {
			t.Errorf("nonsense was offered: %+v", p)
		}
	}
}

func everyPage(pages int) (script []byte) {
	for page := range min(pages, 256) {
		script = append(script, byte(page))
	}
	return script
}
