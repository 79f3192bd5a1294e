package gate

// Ledger totals what guessing has cost, against what programs have needed.
type Ledger struct {
	Needed   float64 // bytes that a cache without guesses would have fetched
	Fetched  float64 // bytes that were admitted
	Unused   float64 // bytes that were admitted and have not been read
	Reads    float64
	Turnover int64 // all bytes that have entered the pool; never fades
}

// Fade scales the totals by keep, so that recent events weigh more.
func (l *Ledger) Fade(keep float64) {
	l.Needed *= keep
	l.Fetched *= keep
	l.Unused *= keep
	l.Reads *= keep
}

func (l *Ledger) admit(bytes int64) {
	l.Fetched += float64(bytes)
	l.Unused += float64(bytes)
	l.Turnover += bytes
}

// cancel takes back bytes that turned out to lie beyond the end of a file.
func (l *Ledger) cancel(bytes int64) {
	l.Fetched = max(l.Fetched-float64(bytes), 0)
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
