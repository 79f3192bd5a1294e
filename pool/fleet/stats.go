package fleet

import "sync/atomic"

type counters struct {
	hitBytes, sharedBytes, unsharedBytes, stagedBytes, polls, rejected atomic.Int64

	messagesSent, messagesReceived, newsBytesSent, newsBytesReceived   atomic.Int64
	changesSent, changesReceived, hintsSent, hintsReceived, dropped    atomic.Int64
	lessonsSent, lessonsReceived, lessonBytesSent, lessonBytesReceived atomic.Int64
}

// Stats describes this host's part in the fleet. It names no server, share or file.
type Stats struct {
	Connected     bool    `json:"connected" help:"Whether Redis is in use."`
	Full          bool    `json:"full" help:"Whether Redis has lately refused a write."`
	Bypassed      bool    `json:"bypassed" help:"Whether reads skip Redis because the store measures cheaper."`
	Hosts         int     `json:"hosts" help:"Hosts that were lately at work, this one included."`
	LookupSeconds float64 `json:"lookup_seconds" help:"Time that a typical lookup of blocks takes."`
	Errors        int64   `json:"errors" kind:"counter" help:"Calls to Redis that failed or timed out."`
	Rejected      int64   `json:"rejected" kind:"counter" help:"Blocks, messages and lessons that failed their checks."`

	HitBytes      int64 `json:"hit_bytes" kind:"counter" help:"Bytes that came from the shared tier."`
	SharedBytes   int64 `json:"shared_bytes" kind:"counter" help:"Bytes put into the shared tier."`
	UnsharedBytes int64 `json:"unshared_bytes" kind:"counter" help:"Bytes that Redis was too slow, full or far gone to take."`
	StagedBytes   int64 `json:"staged_bytes" kind:"counter" help:"Bytes fetched on a guess for the shared tier alone."`
	Polls         int64 `json:"polls" kind:"counter" help:"Pauses for a block that a neighbour was fetching."`

	Sent     Traffic `json:"sent"`
	Received Traffic `json:"received"`
	Dropped  int64   `json:"dropped" kind:"counter" help:"Changes and hints that found a queue full."`
}

// Traffic counts what hosts tell each other, in one direction.
type Traffic struct {
	Messages     int64 `json:"messages" kind:"counter" help:"Messages of changes and hints."`
	MessageBytes int64 `json:"message_bytes" kind:"counter" help:"Bytes in those messages."`
	Changes      int64 `json:"changes" kind:"counter" help:"Paths that were changed through a mount."`
	Hints        int64 `json:"hints" kind:"counter" help:"Guesses at what will be wanted."`
	Lessons      int64 `json:"lessons" kind:"counter" help:"Additions to the shared models."`
	LessonBytes  int64 `json:"lesson_bytes" kind:"counter" help:"Bytes in those lessons."`
}

// Stats returns the present figures.
func (f *Fleet) Stats() Stats {
	c := &f.counters
	lookup, dearer := f.cost.report()
	return Stats{
		Connected: f.conn.Up(), Full: f.conn.Full(), Bypassed: dearer, Hosts: f.Hosts(), LookupSeconds: lookup.Seconds(),
		Errors: f.conn.Errors.Load(), Rejected: c.rejected.Load(), Dropped: c.dropped.Load(),
		HitBytes: c.hitBytes.Load(), SharedBytes: c.sharedBytes.Load(), UnsharedBytes: c.unsharedBytes.Load(),
		StagedBytes: c.stagedBytes.Load(), Polls: c.polls.Load(),
		Sent: Traffic{
			c.messagesSent.Load(), c.newsBytesSent.Load(), c.changesSent.Load(),
			c.hintsSent.Load(), c.lessonsSent.Load(), c.lessonBytesSent.Load(),
		},
		Received: Traffic{
			c.messagesReceived.Load(), c.newsBytesReceived.Load(), c.changesReceived.Load(),
			c.hintsReceived.Load(), c.lessonsReceived.Load(), c.lessonBytesReceived.Load(),
		},
	}
}
