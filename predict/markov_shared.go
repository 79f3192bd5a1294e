package predict

import (
	"errors"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const (
	markovLessonVersion = 1
	// Other hosts may fill the history once. After that each read here lets in
	// so many of theirs, or a large fleet would turn the ring in seconds.
	foreignPerOwn = 4
)

// sharing is the Markov model's dealings with other hosts. The ring ages their reads as it does ours.
type sharing struct {
	outbox Outbox[taughtRead]
	trails map[foreignReader]*trail
	debt   int // their reads that ours have not paid for
}

type foreignReader struct {
	host uint64
	file monitor.FileID
}

type taughtRead struct {
	File   monitor.FileID
	Offset int64
	Length int32
}

// note observes a read by this host's programs. One that follows on from the
// start of its file is left to the stream predictors.
func (s *sharing) note(file monitor.FileID, r monitor.Range, stream *monitor.Stream) {
	s.debt = max(s.debt-foreignPerOwn, 0)
	if r.Start == 0 || stream.Run.Start > 0 {
		s.outbox.Add(taughtRead{file, r.Start, int32(min(r.Len(), maxRequest))}, "")
	}
}

// Teach implements Shared.
func (m *Markov) Teach() []byte { return m.sharing.outbox.Teach(markovLessonVersion) }

// Learn implements Shared.
func (m *Markov) Learn(lesson Lesson) error {
	return ReadRecords(lesson.Data, markovLessonVersion, func(r taughtRead, _ string) error {
		if r.Offset < 0 || r.Offset >= maxOffset || r.Length <= 0 || r.Length > maxRequest {
			return errors.New("a lesson holds an impossible read")
		}
		if m.sharing.debt < 2*historySize {
			m.sharing.debt++
			m.learn(m.sharing.trailOf(foreignReader{lesson.Host, r.File}), monitor.Span(r.Offset, int64(r.Length)))
		}
		return nil
	})
}

func (s *sharing) trailOf(reader foreignReader) *trail {
	t := s.trails[reader]
	if t == nil {
		if s.trails == nil || len(s.trails) >= 4*trailSlots {
			s.trails = map[foreignReader]*trail{}
		}
		t = &trail{file: reader.file}
		s.trails[reader] = t
	}
	return t
}
