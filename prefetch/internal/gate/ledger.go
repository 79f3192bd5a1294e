package gate

// Ledger totals what guessing has cost, against what programs have needed.
type Ledger struct {
	Needed   float64 // bytes that a cache without guesses would have fetched
	Unused   float64 // bytes that were admitted and have not been read
	Judged   float64 // bytes that were admitted and have had their verdict
	Failed   float64 // those of them that had not been read by then
	Reads    float64
	Turnover int64 // all bytes that have entered the pool; never fades
}

// Fade scales the totals by keep, so that recent events weigh more.
func (l *Ledger) Fade(keep float64) {
	l.Needed *= keep
	l.Judged *= keep
	l.Failed *= keep
	l.Unused *= keep
	l.Reads *= keep
}

// Accuracy returns the share of fetched bytes that were read in time. Those that
// still have time do not count.
func (l *Ledger) Accuracy() float64 { return 1 - l.Failed/(l.Judged+1) }

func (l *Ledger) judge(bytes, used int64) {
	l.Judged += float64(bytes)
	l.Failed += float64(bytes - used)
}

func (l *Ledger) admit(bytes int64) {
	l.Unused += float64(bytes)
	l.Turnover += bytes
}

// cancel takes back bytes that turned out to lie beyond the end of a file.
func (l *Ledger) cancel(bytes int64) {
	l.Unused = max(l.Unused-float64(bytes), 0)
	l.Turnover -= bytes
}

func (l *Ledger) use(bytes int64) {
	l.Unused = max(l.Unused-float64(bytes), 0)
	l.Needed += float64(bytes)
}

func (l *Ledger) miss(bytes int64) {
	l.Needed += float64(bytes)
	l.Turnover += bytes
}
