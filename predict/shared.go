package predict

import "time"

// MaxLesson is the most bytes in one lesson.
const MaxLesson = 60 << 10

// Shared is a predictor that learns together with its like on other hosts.
//
// Each host adds what its own programs taught it to a log, and learns each
// entry of the others once, oldest first. As long as Teach never repeats itself
// or passes on what Learn brought, nothing counts twice.
type Shared interface {
	// Teach returns what Observe has learned since the last call, in at most
	// MaxLesson bytes that begin with a version, or nothing. It is called once
	// before any event, then about once a second while programs are at work, and
	// never without a fleet. Outbox and ReadRecords do most of the job.
	Teach() []byte
	// Learn adds another host's lesson, which is untrusted.
	Learn(Lesson) error
}

// Lesson is what one call of Teach returned.
type Lesson struct {
	Data []byte
	Host uint64    // tells the teachers apart
	Time time.Time // when it was taught, by this host's clock
	Age  time.Duration
}
