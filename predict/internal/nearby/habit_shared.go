package nearby

import (
	"errors"
	"math"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const (
	habitLessonVersion = 1
	// lessonHalfLife lets a weekly job on another host still count for something.
	lessonHalfLife = 7 * 24 * time.Hour
)

// taughtStep is either an open after a context, or what a visit has read first.
type taughtStep struct {
	Before, Last monitor.FileID
	Gap          time.Duration
	Opening      monitor.Range
}

// Teach implements predict.Shared.
func (h *Habit) Teach() []byte { return h.outbox.Teach(habitLessonVersion) }

// Learn implements predict.Shared.
func (h *Habit) Learn(lesson predict.Lesson) error {
	weight := max(math.Exp2(-lesson.Age.Seconds()/lessonHalfLife.Seconds()), 0.01)
	return predict.ReadRecords(lesson.Data, habitLessonVersion, func(step taughtStep, path string) error {
		if path == "" || step.Gap < 0 || step.Gap > habitPause || min(step.Opening.Start, step.Opening.End) < 0 || max(step.Opening.Start, step.Opening.End) > 1<<62 {
			return errors.New("a lesson holds an impossible open")
		}
		if file := monitor.FileAt(path, 0); step.Opening.Empty() {
			h.link(context{step.Before, step.Last}, file, step.Gap, weight)
		} else {
			h.remember(file.ID, path).opening = step.Opening
		}
		return nil
	})
}
