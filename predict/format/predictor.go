package format

import (
	"container/list"
	"math"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const (
	// Each format keeps at most so many readers, which hold at most so much together.
	maxReaders = 256
	maxMemory  = 16 << 20

	// pageTries is how many pages may fail to show a format: some are blank.
	pageTries = 8
	// footerTries allows for a head and a tail that are each seen twice: as they arrive, and as they are read.
	footerTries   = 4
	strangerSlots = 1 << 10
)

// Predictor runs one format: it recognises files, and keeps their readers.
type Predictor struct {
	format Format
	traits Traits

	readers map[monitor.FileID]*followed
	byUse   list.List // of *followed, the latest first
	memory  int

	strangers [strangerSlots]stranger
	file      File
	sample    [monitor.PageSize]byte
}

// followed is a file that has a reader.
type followed struct {
	reader Reader
	id     monitor.FileID
	size   int64
	parsed monitor.Range
	memory int
	place  *list.Element
}

// stranger is what is known of a file without a reader, so that it costs one
// comparison for each event. Files that share a slot are only sampled again.
type stranger struct {
	id      monitor.FileID
	size    int64
	samples int8 // that may still be taken
	sought  bool // the head has been looked for
	lied    bool

	read   monitor.Range // the latest, if it waited
	client monitor.Client
}

// New returns the predictor for a format.
func New(format Format) *Predictor {
	return &Predictor{format: format, traits: format.Traits(), readers: map[monitor.FileID]*followed{}}
}

// Observe implements predict.Predictor.
func (p *Predictor) Observe(e *monitor.Event, w predict.World) {
	switch e.Op {
	case monitor.Write, monitor.Changed:
		p.change(e, w, e.Range)
	case monitor.Open:
		p.open(e, w)
		p.show(e, w)
	case monitor.Read, monitor.Arrived, monitor.Close, monitor.Timer:
		p.show(e, w)
	default:
	}
}

func (p *Predictor) open(e *monitor.Event, w predict.World) {
	if e.File.Size == monitor.UnknownSize {
		return
	}
	if known := p.readers[e.File.ID]; known != nil && known.size != e.File.Size {
		p.change(e, w, monitor.Range{End: math.MaxInt64}) // another file has taken the name
	}
	if s := p.stranger(e.File); !s.lied || s.size != e.File.Size {
		*s = p.newStranger(e.File)
		for i, r := range p.format.Hint(e.File) {
			w.Offer(predict.Prediction{File: e.File, Range: r, Confidence: 0.8, Class: hintClass + uint16(i)})
		}
	}
}

func (p *Predictor) change(e *monitor.Event, w predict.World, changed monitor.Range) {
	if s := p.slot(e.File.ID); s.id == e.File.ID {
		*s = p.newStranger(e.File)
	}
	known := p.readers[e.File.ID]
	if known == nil {
		return
	}
	known.size = e.File.Size
	// What is appended to the parsed bytes may take the place of a footer.
	intact := changed.Start > known.parsed.End || changed.End <= known.parsed.Start
	if reviser, ok := known.reader.(Reviser); ok {
		intact = reviser.Revise(p.view(known, e, w), changed)
	}
	if !intact {
		p.forget(known)
	}
}

func (p *Predictor) show(e *monitor.Event, w predict.World) {
	known := p.readers[e.File.ID]
	if known == nil {
		p.meet(e, w)
		return
	}
	if e.Op == monitor.Open {
		w.Recognise(e.File.ID, p.traits.Type) // the engine may have let go of the file meanwhile
	}
	p.byUse.MoveToFront(known.place)
	err := known.reader.Observe(p.view(known, e, w))
	memory := known.reader.Size()
	p.memory, known.memory = p.memory+memory-known.memory, memory
	if err != nil || memory > maxMemory {
		p.forget(known)
		*p.slot(e.File.ID) = stranger{id: e.File.ID, size: e.File.Size, lied: true}
	}
	for len(p.readers) > maxReaders || p.memory > maxMemory {
		p.forget(p.byUse.Back().Value.(*followed))
	}
}

func (p *Predictor) view(known *followed, e *monitor.Event, w predict.World) *File {
	p.file = File{File: e.File, Event: e, World: w, parsed: &known.parsed, scratch: p.file.scratch}
	return &p.file
}

func (p *Predictor) forget(known *followed) {
	delete(p.readers, known.id)
	p.byUse.Remove(known.place)
	p.memory -= known.memory
}

// meet shows an event to a new reader, if the file can be recognised now.
func (p *Predictor) meet(e *monitor.Event, w predict.World) {
	s := p.stranger(e.File)
	if s.samples == 0 || e.File.Size == monitor.UnknownSize {
		return
	}
	read, client := s.read, s.client
	if p.recognise(e, w, s) == nil {
		if e.Op == monitor.Read && e.Waited && p.traits.FirstRead {
			s.read, s.client = e.Range, e.Client
		}
		return
	}
	if !read.Empty() {
		p.show(&monitor.Event{Time: e.Time, Op: monitor.Read, File: e.File, Range: read, Client: client, Waited: true}, w)
	}
	if p.readers[e.File.ID] != nil {
		p.show(e, w)
	}
}

func (p *Predictor) recognise(e *monitor.Event, w predict.World, s *stranger) *followed {
	r := p.sampleAt(e, s).Intersect(monitor.Range{End: e.File.Size})
	if r.Empty() || !w.Peek(e.File.ID, p.sample[:r.Len()], r.Start) {
		return nil
	}
	reader := p.format.Recognise(e.File, p.sample[:r.Len()])
	if reader == nil {
		s.samples--
		return nil
	}
	*s = p.newStranger(e.File)
	known := &followed{reader: reader, id: e.File.ID, size: e.File.Size, parsed: r}
	known.place = p.byUse.PushFront(known)
	p.readers[known.id] = known
	w.Recognise(known.id, p.traits.Type)
	return known
}

// sampleAt returns the bytes that may newly be in the pool and show the format.
func (p *Predictor) sampleAt(e *monitor.Event, s *stranger) monitor.Range {
	if size := p.traits.PageSize; size > 0 {
		start := (e.Range.Start + size - 1) / size * size
		return monitor.Span(start, sampleSize).Intersect(e.Range)
	}
	if tail := tailOf(e.File, monitor.PageSize); p.traits.Footer && e.Range.Start > 0 && e.Range.Overlaps(tail) {
		return monitor.Range{Start: max(tail.Start, e.Range.Start), End: tail.End}
	}
	if s.sought && (e.Range.Start >= sampleSize || e.Range.Empty()) {
		return monitor.Range{}
	}
	s.sought = true
	return monitor.Span(0, sampleSize)
}

func (p *Predictor) slot(id monitor.FileID) *stranger { return &p.strangers[id%strangerSlots] }

func (p *Predictor) stranger(file monitor.File) *stranger {
	s := p.slot(file.ID)
	if s.id != file.ID {
		*s = p.newStranger(file)
	}
	return s
}

func (p *Predictor) newStranger(file monitor.File) stranger {
	s := stranger{id: file.ID, size: file.Size, samples: 1}
	if p.traits.PageSize > 0 {
		s.samples = pageTries
	} else if p.traits.Footer {
		s.samples = footerTries
	}
	return s
}
