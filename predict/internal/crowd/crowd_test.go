package crowd

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

var noon = time.Unix(1e9, 0)

func member() *Popular {
	p := new(Popular)
	p.Teach()
	return p
}

func open(p *Popular, path string, times int) {
	p.news = false // there is no world to offer to
	for range times {
		p.Observe(&monitor.Event{Time: noon, Op: monitor.Open, File: monitor.FileAt(path, 1)}, nil)
	}
}

func TestCountsAddUpOnceAndAge(t *testing.T) {
	a, b, c := member(), member(), member()
	teach := func(from, to *Popular, at time.Time) {
		if data := from.Teach(); data != nil {
			if err := to.Learn(predict.Lesson{Data: data, Time: at}); err != nil {
				t.Fatal(err)
			}
		}
	}
	open(a, "film", 100)
	teach(a, b, noon)
	open(b, "film", 3)
	teach(b, c, noon) // b passes on only its own
	teach(b, c, noon)
	open(a, "film", 8)
	teach(a, c, noon.Add(-2*halfLife))
	if got := c.files[monitor.FileAt("film", 0).ID].opensAt(noon); math.Abs(got-(3+8.0/4)) > 1e-9 {
		t.Fatalf("got %v opens", got)
	}
}

func TestThePopularOutlastAFlood(t *testing.T) {
	p := member()
	open(p, "film", 5)
	for i := range 3 * maxFiles {
		open(p, fmt.Sprint("a long way down/", i), 1)
	}
	if len(p.files) > maxFiles || p.files[monitor.FileAt("film", 0).ID] == nil || len(p.Teach()) > predict.MaxLesson {
		t.Fatalf("%d files are counted", len(p.files))
	}
}
