package lifespan

import (
	"math"
	"path"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"
)

const (
	// Types and directories are hashed into so many slots. Two that share one blur only a prior.
	kindSlots   = 256
	folderSlots = 2048

	// groupHalfLife, in hours, lets a new habit prevail within days, yet keeps some of last week.
	groupHalfLife = 4 * 24
	// priorSeconds is the observation that it takes for a group to outweigh what was assumed of it.
	priorSeconds = 60
	// maxPace bounds how much faster or slower than usual a directory's clock runs.
	maxPace = 16
)

// A Place identifies a directory in every mount of a store. The zero value is the root.
type Place uint64

// Child returns the place of a directory in p.
func (p Place) Child(name string) Place {
	return p*0x9e3779b97f4a7c15 + Place(xxhash.Sum64String(name))
}

func (p Place) slot() uint16 { return uint16(p % folderSlots) }

// kind is a type of entry: its slot, and above that its temper.
type kind uint16

// The tempers, and the lifespan that each is assumed to have until its type has been seen to differ.
const (
	ordinary = iota
	restless
	settled
)

var assumed = [...]time.Duration{ordinary: time.Hour, restless: time.Minute, settled: 7 * 24 * time.Hour}

func temperOf(extension string) kind {
	switch extension {
	case ".log", ".out", ".pid", ".lock", ".tmp", ".part", ".m3u8", ".mpd", ".db", ".sqlite", ".sqlite3", ".db-wal", ".db-journal":
		return restless
	case ".mp4", ".mkv", ".mov", ".avi", ".ts", ".m4s", ".mp3", ".flac", ".jpg", ".jpeg", ".png", ".zip", ".gz", ".iso", ".parquet":
		return settled
	}
	return ordinary
}

func kindOf(name string, isDir bool) kind {
	extension := "/"
	if !isDir {
		extension = strings.ToLower(path.Ext(name))
	}
	return temperOf(extension)*kindSlots + kind(xxhash.Sum64String(extension)%kindSlots)
}

// tally is changes seen in seconds observed. Its fields are exported to be saved.
type tally struct{ Changes, Seconds float32 }

func (t *tally) add(changes, seconds float64) {
	t.Changes += float32(changes)
	t.Seconds += float32(seconds)
}

func (t *tally) scale(by float32) { t.Changes, t.Seconds = t.Changes*by, t.Seconds*by }

// rate returns the changes a second, with a prior rate that counts for so many seconds.
func (t tally) rate(prior, seconds float64) float64 {
	return (prior*seconds + float64(t.Changes)) / (seconds + float64(t.Seconds))
}

// fading is a tally that forgets.
type fading struct {
	All  tally
	Hour int32 // since 1970, when it last faded
}

// fade returns the weight that it has kept.
func (f *fading) fade(now time.Time) float32 {
	hour := int32(now.Unix() / 3600)
	if hour == f.Hour {
		return 1
	}
	keep := float32(math.Exp2(-max(float64(hour)-float64(f.Hour), 0) / groupHalfLife))
	f.All.scale(keep)
	f.Hour = hour
	return keep
}

// folder is the history of a directory's entries, by local time.
type folder struct {
	Total fading
	Hours [24]tally
	Days  [7]tally
}

func (f *folder) add(changes, seconds float64, at, now time.Time) {
	if keep := f.Total.fade(now); keep < 1 {
		for i := range f.Hours {
			f.Hours[i].scale(keep)
		}
		for i := range f.Days {
			f.Days[i].scale(keep)
		}
	}
	f.Total.All.add(changes, seconds)
	f.Hours[at.Hour()].add(changes, seconds)
	f.Days[at.Weekday()].add(changes, seconds)
}

// prior returns the changes a second that an entry's type and directory suggest,
// and how much more often than usual that directory changes at this time.
func (m *Model) prior(r *Record, now time.Time) (rate, pace float64) {
	rate = m.kinds[r.kind%kindSlots].All.rate(1/assumed[r.kind/kindSlots].Seconds(), priorSeconds)
	f := m.folders[r.folder]
	if f == nil {
		return rate, 1
	}
	usual := f.Total.All.rate(rate, priorSeconds)
	pace = f.Hours[now.Hour()].rate(usual, 1/usual) / usual * f.Days[now.Weekday()].rate(usual, 1/usual) / usual
	return math.Sqrt(rate * usual), min(max(pace, 1.0/maxPace), maxPace)
}

// teachGroups looks back by an hour at most, so that what it learns belongs to one time of day.
func (m *Model) teachGroups(r *Record, changes, seconds float64, now time.Time) {
	if hour := time.Hour.Seconds(); seconds > hour {
		changes, seconds = 0, hour
	}
	ofKind := &m.kinds[r.kind%kindSlots]
	ofKind.fade(now)
	ofKind.All.add(changes, seconds)
	if m.folders[r.folder] == nil {
		m.folders[r.folder] = new(folder)
	}
	m.folders[r.folder].add(changes, seconds, now.Add(-time.Duration(seconds/2*float64(time.Second))), now)
}
