package dash

import (
	"cmp"
	"fmt"
	"math"
	"sort"
	"strconv"
	"strings"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict/internal/ladder"
)

const (
	// endless stands for a count that the manifest leaves open.
	endless = 1 << 32
	// hole marks the number's place while a template is resolved. XML cannot hold it.
	hole     = "\x01"
	maxWidth = 20
)

// scope is what an element has inherited and said about its segments.
type scope struct {
	base    string // empty if it lies outside the tree
	hasBase bool   // its own element has given one

	live   bool
	began  time.Time     // of a live period
	length time.Duration // of the period, or 0

	group, id string
	bandwidth int64

	media     string // a template
	init      reference
	first     int64
	timescale int64
	duration  int64 // of each segment, where there are no runs
	offset    int64 // the period's first time
	runs      []ladder.Run
	listed    []reference
}

type reference struct {
	address string
	bytes   monitor.Range
}

func (s *scope) presentation(a attributes) {
	s.live, s.length, s.hasBase = a.text("type", "") == "dynamic", a.duration("mediaPresentationDuration"), false
	s.began = a.date("availabilityStartTime")
}

func (s *scope) period(a attributes) {
	start := a.duration("start")
	s.length, s.hasBase = cmp.Or(a.duration("duration"), max(s.length-start, 0)), false
	if !s.began.IsZero() {
		s.began = s.began.Add(start)
	}
}

func (s *scope) addressing(a attributes) {
	s.media, s.first = a.text("media", s.media), a.number("startNumber", s.first)
	s.timescale, s.duration = max(a.number("timescale", s.timescale), 1), a.number("duration", s.duration)
	s.offset, s.listed = a.number("presentationTimeOffset", s.offset), nil
	if template := a.text("initialization", ""); template != "" {
		s.init = reference{template, ladder.Whole}
	}
}

// addRun reads an S element. A negative repeat lasts until the next, or the period's end.
func (s *scope) addRun(a attributes) {
	run := ladder.Run{Time: a.number("t", -1), Length: a.number("d", 0), Count: min(a.number("r", 0), endless) + 1}
	if run.Length == 0 {
		return
	}
	if len(s.runs) > 0 {
		run.Time, run.Before = follow(&s.runs[len(s.runs)-1], run.Time)
	}
	if run.Time = max(run.Time, 0); strings.HasPrefix(a.text("r", ""), "-") {
		run.Count = endless
	}
	s.runs = append(s.runs, run)
}

// follow returns the time and place of the run after last, which it ends at the stated time, if there is one.
func follow(last *ladder.Run, stated int64) (start, before int64) {
	if stated > last.Time {
		last.Count = min(last.Count, (stated-last.Time+last.Length-1)/last.Length)
		return stated, last.Before + last.Count
	}
	last.Count = min(last.Count, max((maxNumber-last.Time)/last.Length, 1))
	return min(last.Time+last.Count*last.Length, maxNumber), last.Before + last.Count
}

func (s *scope) rendition() *ladder.Rendition {
	r := &ladder.Rendition{Group: s.group, Bandwidth: s.bandwidth, Live: s.live}
	if name, _, ok := s.expand(s.init.address); ok && !s.init.bytes.Empty() && !strings.Contains(name, hole) {
		r.Init = ladder.Segment{Path: ladder.Resolve(s.base, name), Range: s.init.bytes}
	}
	if len(s.listed) > 0 {
		r.Segments = s.list()
	} else if t := s.template(); t != nil {
		r.Segments = t
	}
	return r
}

func (s *scope) list() *ladder.List {
	list := &ladder.List{First: s.first}
	for i, r := range s.listed {
		ticks := s.duration
		if next := sort.Search(len(s.runs), func(j int) bool { return s.runs[j].Before > int64(i) }); next > 0 {
			ticks = s.runs[next-1].Length
		}
		seconds := min(float64(ticks)/float64(s.timescale), maxSeconds)
		list.Append(ladder.Segment{Path: ladder.Resolve(s.base, r.address), Range: r.bytes, Duration: time.Duration(seconds * float64(time.Second))})
	}
	return list
}

func (s *scope) template() *ladder.Template {
	name, t, ok := s.expand(s.media)
	t.Prefix, t.Suffix, _ = strings.Cut(ladder.Resolve(s.base, name), hole)
	t.First, t.Timescale, t.Runs = s.first, s.timescale, s.runs
	if len(t.Runs) == 0 && s.duration > 0 {
		t.Runs = []ladder.Run{{Time: s.offset, Length: s.duration, Count: endless}}
	}
	if !ok || t.Prefix+t.Suffix == "" || strings.Count(name, hole) != 1 || len(t.Runs) == 0 {
		return nil
	}
	if last := &t.Runs[len(t.Runs)-1]; last.Count == endless && s.live {
		if s.began.IsZero() {
			return nil
		}
		t.Began = s.began.Add(time.Duration(min(float64(t.Runs[0].Time-s.offset)/float64(s.timescale), maxSeconds) * float64(time.Second)))
	} else if last.Count == endless && s.length > 0 {
		left := s.length.Seconds()*float64(s.timescale) - float64(last.Time-s.offset)
		last.Count = int64(min(max(math.Ceil(left/float64(last.Length)), 1), endless))
	}
	return &t
}

// expand fills in a template, but for a hole where each segment's number or time goes.
func (s *scope) expand(template string) (name string, t ladder.Template, ok bool) {
	if len(template)+strings.Count(template, "$")*len(s.id) > maxAddress {
		return "", t, false
	}
	parts := strings.Split(template, "$")
	for i := 1; i < len(parts); i += 2 {
		identifier, format, _ := strings.Cut(parts[i], "%")
		width, _ := strconv.Atoi(strings.TrimSuffix(format, "d"))
		switch width = min(max(width, 0), maxWidth); identifier {
		case "":
			parts[i] = "$"
		case "RepresentationID":
			parts[i] = s.id
		case "Bandwidth":
			parts[i] = fmt.Sprintf("%0*d", width, s.bandwidth)
		case "Number", "Time":
			parts[i], t.Width, t.ByTime = hole, width, identifier == "Time"
		default:
			return "", t, false
		}
	}
	return strings.Join(parts, ""), t, len(parts)%2 == 1
}
