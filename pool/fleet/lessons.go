package fleet

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"
)

// Each shared model has a stream of lessons. Old ones drop off its end, so it
// holds about what a new host reads.
const (
	logBytes                   = 2 << 20
	fewestLessons, mostLessons = 256, 16 << 10
	logExpiry                  = 30 * 24 * time.Hour
	maxLesson                  = 64 << 10
	lessonsPerPage             = 64

	teachScript = `
redis.call('XADD', KEYS[1], 'MAXLEN', '~', ARGV[1], '*', 'host', ARGV[2], 'data', ARGV[3])
return redis.call('PEXPIRE', KEYS[1], ARGV[4])`
)

// Lesson is an addition to a shared model.
type Lesson struct {
	Host HostID
	Data []byte
	Age  time.Duration
}

// Cursor is a place in a model's log. The zero value is before its start.
type Cursor struct{ Millis, Sequence uint64 }

func (c Cursor) String() string { return fmt.Sprint(c.Millis, "-", c.Sequence) }

func (f *Fleet) logKey(model string) string { return f.prefix + "model:" + model }

// Teach adds a lesson to a model's log. One that fails is lost, since it may have arrived all the same.
func (f *Fleet) Teach(model string, data []byte) {
	length := min(max(logBytes/max(len(data), 1), fewestLessons), mostLessons)
	err := f.conn.Background(func(ctx context.Context, client redis.Cmdable) error {
		return client.Eval(ctx, teachScript, []string{f.logKey(model)}, length, uint64(f.id), data, logExpiry.Milliseconds()).Err()
	})
	if err == nil {
		f.counters.lessonsSent.Add(1)
		f.counters.lessonBytesSent.Add(int64(len(data)))
	}
}

// Lessons returns the latest lessons after a cursor, oldest first and without
// those of the known hosts, and the cursor after them.
func (f *Fleet) Lessons(model string, after Cursor, known []HostID) (lessons []Lesson, next Cursor) {
	entries, now := f.latestEntries(model, after), time.Now()
	next = after
	for _, entry := range slices.Backward(entries) {
		lesson, at, ok := decodeLesson(entry, now)
		if !ok {
			f.counters.rejected.Add(1)
		}
		if at != (Cursor{}) {
			next = at
		}
		if ok && !slices.Contains(known, lesson.Host) {
			lessons = append(lessons, lesson)
			f.counters.lessonsReceived.Add(1)
			f.counters.lessonBytesReceived.Add(int64(len(lesson.Data)))
		}
	}
	return lessons, next
}

// latestEntries returns them newest first, or none after an error.
func (f *Fleet) latestEntries(model string, after Cursor) (entries []redis.XMessage) {
	for end, bytes := "+", 0; bytes < logBytes && len(entries) < mostLessons; {
		var page []redis.XMessage
		err := f.conn.Background(func(ctx context.Context, client redis.Cmdable) (err error) {
			page, err = client.XRevRangeN(ctx, f.logKey(model), end, "("+after.String(), lessonsPerPage).Result()
			return err
		})
		if err != nil {
			return nil
		}
		for _, entry := range page {
			entry.Values = map[string]any{"host": entry.Values["host"], "data": entry.Values["data"]}
			entries, end = append(entries, entry), "("+entry.ID
			bytes += len(field(entry, "host")) + len(field(entry, "data"))
		}
		if len(page) < lessonsPerPage {
			break
		}
	}
	return entries
}

func field(entry redis.XMessage, name string) string {
	value, _ := entry.Values[name].(string)
	return value
}

// decodeLesson returns no cursor for an entry from the far future, which would hide all later ones.
func decodeLesson(entry redis.XMessage, now time.Time) (lesson Lesson, at Cursor, ok bool) {
	_, err := fmt.Sscanf(entry.ID, "%d-%d", &at.Millis, &at.Sequence)
	if err != nil || at.Millis > uint64(now.Add(24*time.Hour).UnixMilli()) {
		return Lesson{}, Cursor{}, false
	}
	host, err := strconv.ParseUint(field(entry, "host"), 10, 64)
	lesson = Lesson{HostID(host), []byte(field(entry, "data")), max(now.Sub(time.UnixMilli(int64(at.Millis))), 0)}
	return lesson, at, err == nil && len(lesson.Data) > 0 && len(lesson.Data) <= maxLesson
}

// Reject counts a lesson that its model has refused.
func (f *Fleet) Reject() { f.counters.rejected.Add(1) }
