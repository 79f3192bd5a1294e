package prefetch

import (
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const maxAlarms = 8192

// alarms are the times at which predictors have asked to be woken, earliest first.
type alarms []alarm

type alarm struct {
	at   time.Time
	file monitor.File
}

// add makes room by dropping the latest alarm.
func (a *alarms) add(file monitor.File, at time.Time) {
	i, found := slices.BinarySearchFunc(*a, at, func(old alarm, at time.Time) int { return old.at.Compare(at) })
	if found && (*a)[i].file.ID == file.ID {
		return
	}
	*a = slices.Insert(*a, i, alarm{at, file})
	*a = (*a)[:min(len(*a), maxAlarms)]
}

func (a *alarms) next() time.Time {
	if len(*a) == 0 {
		return time.Time{}
	}
	return (*a)[0].at
}

func (a *alarms) pop(now time.Time) (monitor.File, bool) {
	if len(*a) == 0 || (*a)[0].at.After(now) {
		return monitor.File{}, false
	}
	file := (*a)[0].file
	*a = (*a)[1:]
	return file, true
}
