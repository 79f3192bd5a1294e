package queue

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const page = monitor.PageSize

var now = time.Unix(1e9, 0)

func guess(name string, first, end int64, confidence float64, in time.Duration) predict.Prediction {
	return predict.Prediction{
		File: monitor.FileAt(name, 1<<40), Range: monitor.Range{Start: first * page, End: end * page},
		Confidence: confidence, In: in,
	}
}

// wantOrder empties the queue in pieces of four pages.
func wantOrder(t *testing.T, q *Queue, want string) {
	t.Helper()
	var got []string
	for item := q.Next(now); item != nil; item = q.Next(now) {
		piece := item.Piece(4 * page)
		got = append(got, fmt.Sprintf("%s:%d-%d", item.File.Path, piece.Start/page, piece.End/page))
		q.Advance(now, item, piece, time.Millisecond)
	}
	if strings.Join(got, " ") != want {
		t.Fatalf("got  %s\nwant %s", strings.Join(got, " "), want)
	}
}

func TestOrdersByTimeConfidenceAndType(t *testing.T) {
	q := New()
	q.Push(now, guess("later", 0, 1, 1, time.Second), 1)
	q.Push(now, guess("doubtful", 0, 1, 0.2, 0), 1)
	q.Push(now, guess("rare-type", 0, 1, 1, 0), 0.5)
	q.Push(now, guess("sure", 0, 1, 1, 0), 1)
	wantOrder(t, q, "sure:0-1 rare-type:0-1 doubtful:0-1 later:0-1")
}

func TestMergesNeighboursInBothDirectionsAndTakesTurns(t *testing.T) {
	q := New()
	for i := range int64(8) {
		q.Push(now, guess("up", i, i+1, 1, 0), 1)
		q.Push(now, guess("down", 7-i, 8-i, 1, 0), 1)
	}
	wantOrder(t, q, "up:0-4 down:4-8 up:4-8 down:0-4")
}

func TestDropsWhatAReaderHasOvertaken(t *testing.T) {
	q, p := New(), guess("f", 2, 8, 1, 0)
	q.Push(now, p, 1)
	if q.Overtake(p.File.ID, monitor.Span(6*page, page)) != nil {
		t.Fatal("a stray read cut the guess")
	}
	q.Overtake(p.File.ID, monitor.Span(2*page, 3*page))
	wantOrder(t, q, "f:5-8")
}

func TestDropsWhatIsLate(t *testing.T) {
	q := New()
	q.Push(now.Add(-time.Minute), guess("late", 0, 1, 1, time.Second), 1)
	q.Push(now.Add(-time.Minute), guess("due", 0, 1, 1, time.Minute), 1)
	wantOrder(t, q, "due:0-1")
}

func TestAFullQueueKeepsTheUrgent(t *testing.T) {
	q := New()
	for i := range int64(2 * Capacity) {
		q.Push(now, guess("filler", 2*i, 2*i+1, 0.5, time.Second), 1)
	}
	q.Push(now, guess("urgent", 0, 1, 1, 0), 1)
	if first := q.Next(now).File.Path; q.Len() != Capacity || first != "urgent" {
		t.Fatalf("%d guesses, led by %s", q.Len(), first)
	}
}
