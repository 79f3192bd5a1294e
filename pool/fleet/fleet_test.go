package fleet

import (
	"bytes"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/prefetchfs/prefetchfs/monitor"
)

func TestEachPartOfAVersionChangesTheKey(t *testing.T) {
	seen := map[string]bool{}
	for _, o := range []Object{
		{"a", 1, 2, 3, 4}, {"b", 1, 2, 3, 4}, {"a", 9, 2, 3, 4}, {"a", 1, 9, 3, 4}, {"a", 1, 2, 9, 4}, {"a", 1, 2, 3, 9}, {"4a", 1, 2, 3, 0},
	} {
		key := blockAt("", o.digest(), 0, o.Size).key
		if seen[key] {
			t.Errorf("%+v has another's key", o)
		}
		seen[key] = true
	}
}

func TestAPagePassesOnlyInItsOwnPlace(t *testing.T) {
	const size = (blockPages+2)*pageSize + 5
	b, other := blockAt("", []byte{1}, 1, size), blockAt("", []byte{2}, 1, size)
	content := bytes.Repeat([]byte{7}, int(b.span.Len()))
	records := b.encode(b.pagesOf(b.span), [][]byte{content}, b.span.Start).records
	if int64(maskSize+len(records)) != b.storedSize() || len(b.content(records, 0, 2)) != 5 || len(b.content(records, 0, 0)) != pageSize {
		t.Fatal("the pages do not come back")
	}
	if other.content(records, 0, 0) != nil || b.content(records, 1, 1) != nil || b.content(records[:len(records)-1], 0, 2) != nil {
		t.Fatal("a page of another block or place, or a cut one, has passed")
	}
}

func TestNewsIsSplitIntoMessagesThatDecode(t *testing.T) {
	sent := news{from: 7, hints: []Hint{{"a/\xff\n", monitor.Span(4096, 10), time.Second, 1}}}
	for i := range 40 {
		sent.changes = append(sent.changes, Change{strings.Repeat("x", 4000+i), i%2 == 0})
	}
	got := news{from: 7}
	for _, message := range sent.encode() {
		n, ok := decodeNews(string(message))
		if !ok || n.from != 7 {
			t.Fatalf("a message of %d bytes was refused", len(message))
		}
		got.changes, got.hints = append(got.changes, n.changes...), append(got.hints, n.hints...)
	}
	if !reflect.DeepEqual(got, sent) {
		t.Fatal("the news has changed on its way")
	}
}

func FuzzDecodeNews(f *testing.F) {
	f.Add(string((&news{changes: []Change{{"a", true}}, hints: []Hint{{"b", monitor.Span(0, 1), 0, 1}}}).encode()[0]))
	for _, name := range []string{"../a", "/a", "a/../../b", ""} {
		f.Add("12345678\x00" + name + "\x00")
	}
	f.Fuzz(func(t *testing.T, message string) {
		n, _ := decodeNews(message)
		for _, h := range n.hints {
			if h.Range.Start < 0 || h.Range.Empty() || h.Confidence > 1 || h.In < 0 {
				t.Errorf("accepted %+v", h)
			}
			n.changes = append(n.changes, Change{Path: h.Path})
		}
		for _, c := range n.changes {
			if strings.Contains("/"+c.Path+"/", "/../") || strings.Contains("/"+c.Path+"/", "//") {
				t.Errorf("accepted %q", c.Path)
			}
		}
	})
}

func TestALessonFromTheFutureMovesNoCursor(t *testing.T) {
	values, now := map[string]any{"host": "1", "data": "x"}, time.UnixMilli(5000)
	if lesson, at, ok := decodeLesson(redis.XMessage{ID: "2000-3", Values: values}, now); !ok || at != (Cursor{2000, 3}) || lesson.Age != 3*time.Second {
		t.Errorf("got %+v at %v", lesson, at)
	}
	if _, at, ok := decodeLesson(redis.XMessage{ID: "18446744073709551615-0", Values: values}, now); ok || at != (Cursor{}) {
		t.Errorf("accepted at %v", at)
	}
}

func TestTheBudgetIsCutAndGrowsBack(t *testing.T) {
	const mb = 1_000_000
	var budget int64
	for i, step := range []struct{ rate, congested, want int64 }{
		{100 * mb, 1, 0}, {100 * mb, 2, 70 * mb}, {80 * mb, 6, 49 * mb}, {49 * mb, 0, 61_250_000}, {mb, 6, leastBudget}, {mb / 8, 0, 0},
	} {
		if budget = (totals{hosts: 6, rate: step.rate, congested: step.congested}).nextBudget(budget); max(budget-step.want, step.want-budget) > 2 {
			t.Fatalf("step %d: got %d, want %d", i, budget, step.want)
		}
	}
}

func TestSharesFollowWeightAndAddUp(t *testing.T) {
	fleet := totals{hosts: 3, weight: 4e6}
	most, some, least := fleet.share(1e6, 3e6), fleet.share(1e6, 1e6), fleet.share(1e6, 0)
	if sum := most + some + least; sum > 1e6 || sum < 1e6-3 || most < 2*some || least*30 < 1e6 {
		t.Fatalf("got %d, %d and %d", most, some, least)
	}
}

func TestAStoreThatStaysSlowIsNotCongested(t *testing.T) {
	var c Congestion
	judge := func(meanMs int) bool { return c.Judge(10, time.Duration(10*meanMs)*time.Millisecond) }
	if judge(50) || judge(100) || !judge(400) {
		t.Fatal("only the last was congestion")
	}
	for range 30 {
		judge(400)
	}
	if judge(400) {
		t.Fatal("it is still congested")
	}
}

func FuzzRecords(f *testing.F) {
	b := blockAt("", []byte{1}, 0, pageSize+5)
	content := bytes.Repeat([]byte{7}, int(b.span.Len()))
	f.Add(b.encode(b.pagesOf(b.span), [][]byte{content}, 0).records)
	f.Add(make([]byte, b.storedSize()))
	f.Fuzz(func(t *testing.T, records []byte) {
		for page := range b.pagesOf(b.span).each() {
			if r, got := b.bytesOf(1<<page), b.content(records, 0, page); got != nil && !bytes.Equal(got, content[r.Start:r.End]) {
				t.Fatalf("page %d has passed with other bytes", page)
			}
		}
	})
}

func FuzzDecodeLesson(f *testing.F) {
	f.Add("2000-3", "1", "x")
	f.Add("-1--1", "-1", "")
	f.Fuzz(func(t *testing.T, id, host, data string) {
		lesson, _, ok := decodeLesson(redis.XMessage{ID: id, Values: map[string]any{"host": host, "data": data}}, time.UnixMilli(5000))
		if ok && (lesson.Age < 0 || len(lesson.Data) == 0 || len(lesson.Data) > maxLesson) {
			t.Fatalf("accepted %+v", lesson)
		}
	})
}
