package crowd

import (
	"errors"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const lessonVersion = 1

// counts is what one lesson says of one file.
type counts struct {
	Opens uint32
	Bytes int64
}

type entry struct {
	counts
	path string
}

// entryOf returns what will be taught of a file. When too much is waiting, it is a blank that goes nowhere.
func (p *Popular) entryOf(file monitor.File) *entry {
	e := p.untaught[file.ID]
	if e == nil {
		if e = (&entry{path: file.Path}); len(p.untaught) < maxFiles/2 {
			p.untaught[file.ID] = e
		}
	}
	return e
}

// Teach implements predict.Shared.
func (p *Popular) Teach() []byte {
	if p.untaught == nil {
		p.untaught = map[monitor.FileID]*entry{}
	}
	var lesson []byte
	for id, e := range p.untaught {
		var fits bool
		if lesson, fits = predict.AppendRecord(lesson, lessonVersion, e.counts, e.path); !fits {
			break
		}
		delete(p.untaught, id)
	}
	return lesson
}

// Learn implements predict.Shared.
func (p *Popular) Learn(lesson predict.Lesson) error {
	return predict.ReadRecords(lesson.Data, lessonVersion, func(c counts, path string) error {
		if c.Bytes < 0 || path == "" {
			return errors.New("a lesson holds an impossible file")
		}
		t := p.tallyOf(monitor.FileAt(path, 0), lesson.Time)
		t.add(float64(c.Opens), lesson.Time)
		t.bytes, p.news = max(t.bytes, c.Bytes), true
		return nil
	})
}
