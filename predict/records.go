package predict

import (
	"bytes"
	"encoding/binary"
	"errors"
)

// maxRecordPath is PATH_MAX.
const maxRecordPath = 4096

// AppendRecord adds to a lesson a struct of numbers and a path, and reports
// whether there was room. A record with an impossibly long path is left out.
func AppendRecord[T any](lesson []byte, version byte, fields T, path string) ([]byte, bool) {
	if len(path) > maxRecordPath {
		return lesson, true
	}
	if len(lesson) == 0 {
		lesson = []byte{version}
	}
	longer, err := binary.Append(lesson, binary.LittleEndian, fields)
	if longer = append(append(longer, path...), 0); err != nil || len(longer) > MaxLesson {
		return lesson, false
	}
	return longer, true
}

// ReadRecords passes each record of a lesson to use, up to the first error.
func ReadRecords[T any](lesson []byte, version byte, use func(fields T, path string) error) error {
	if len(lesson) == 0 || lesson[0] != version {
		return errors.New("a lesson has an unknown version")
	}
	for rest := lesson[1:]; len(rest) > 0; {
		var fields T
		size, err := binary.Decode(rest, binary.LittleEndian, &fields)
		path, after, ended := bytes.Cut(rest[size:], []byte{0})
		if err != nil || !ended || len(path) > maxRecordPath {
			return errors.New("a lesson is damaged")
		}
		if err := use(fields, string(path)); err != nil {
			return err
		}
		rest = after
	}
	return nil
}

// Outbox holds the records that wait to be taught. It takes none until the
// first Teach, so it costs nothing without a fleet, and only so many after it.
type Outbox[T any] struct {
	open    bool
	waiting []outgoing[T]
}

type outgoing[T any] struct {
	fields T
	path   string
}

// Add queues a record.
func (o *Outbox[T]) Add(fields T, path string) {
	const most = 8192
	if o.open && len(o.waiting) < most {
		o.waiting = append(o.waiting, outgoing[T]{fields, path})
	}
}

// Teach returns a lesson of the oldest records, or nothing.
func (o *Outbox[T]) Teach(version byte) (lesson []byte) {
	for o.open = true; len(o.waiting) > 0; o.waiting = o.waiting[1:] {
		var fits bool
		if lesson, fits = AppendRecord(lesson, version, o.waiting[0].fields, o.waiting[0].path); !fits {
			return lesson
		}
	}
	o.waiting = nil
	return lesson
}
