package monitor

const (
	maxFiles = 4096
	// Any file may have minStreams. Up to maxStreams come from a shared stock,
	// which is enough for 64 disk images or databases at once.
	minStreams    = 8
	maxStreams    = 256
	sharedStreams = 64 * maxStreams
)

// Monitor follows the files that were used most recently, whether or not they
// are open. It is not safe for concurrent use.
type Monitor struct {
	files  map[FileID]*Activity
	recent Activity // the head of a ring: older is the newest file, newer the oldest
	shared int      // streams taken from the stock
}

// New returns a monitor that has seen nothing.
func New() *Monitor {
	m := &Monitor{files: make(map[FileID]*Activity)}
	m.recent.newer, m.recent.older = &m.recent, &m.recent
	return m
}

// Activity returns what is known of a file, or nil. It is valid until the next
// call of Observe.
func (m *Monitor) Activity(file FileID) *Activity { return m.files[file] }

// Observe records an event. It returns the activity of its file, which is nil
// if no program has opened, read or written that file lately.
func (m *Monitor) Observe(e *Event) *Activity {
	a := m.files[e.File.ID]
	if e.Op == Read || e.Op == Write || e.Op == Open {
		a = m.use(a, e)
	}
	switch {
	case a == nil || e.Op == Timer: // a timer carries the size from when it was set
		return a
	case e.Op == Read && !e.Range.Empty():
		m.read(a, e)
	case e.Op == Write:
		a.write(e.Range, e.Time)
	case e.Op == Changed:
		a.change(e.Range)
	}
	if e.File.Size != UnknownSize {
		a.resize(e.File.Size, e.Time)
	}
	return a
}

func (m *Monitor) read(a *Activity, e *Event) {
	n := len(a.streams)
	a.read(e.Range, e.Time, n < minStreams || n < maxStreams && m.shared < sharedStreams)
	if n >= minStreams {
		m.shared += len(a.streams) - n
	}
}

// use makes the event's file the newest.
func (m *Monitor) use(a *Activity, e *Event) *Activity {
	if a == nil {
		a = m.admit(e.File)
	}
	if newest := m.recent.older; a != newest {
		a.unlink()
		a.Previous, a.newer, a.older = newest.ID, &m.recent, newest
		newest.newer, m.recent.older = a, a
	}
	a.LastUse = e.Time
	return a
}

func (m *Monitor) admit(file File) *Activity {
	a := m.vacancy()
	*a = Activity{ID: file.ID, size: file.Size, streams: a.streams[:0]}
	m.files[file.ID] = a
	return a
}

func (m *Monitor) vacancy() *Activity {
	if len(m.files) < maxFiles {
		return new(Activity)
	}
	oldest := m.recent.newer
	oldest.unlink()
	delete(m.files, oldest.ID)
	if extra := len(oldest.streams) - minStreams; extra > 0 {
		m.shared -= extra
		oldest.streams = nil
	}
	return oldest
}

func (a *Activity) unlink() {
	if a.newer != nil {
		a.newer.older, a.older.newer = a.older, a.newer
	}
}
