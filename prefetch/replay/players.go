package replay

import (
	"context"
	"encoding/csv"
	"errors"
	"io"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor/trace"
	"github.com/prefetchfs/prefetchfs/monitor/trace/table"
	"github.com/prefetchfs/prefetchfs/predict/bitrate"
)

// PlayerColumns are what a filesystem would see of a player log.
var PlayerColumns = []string{"time_us", "client", "video", "segment", "bitrate_kbps", "bytes"}

// maxPlayers bounds the playbacks, and the videos, that are followed at once.
const maxPlayers = 1 << 16

// PlayerResult counts the requests that followed another of the same client.
type PlayerResult struct {
	Requests    int64 `json:"requests"`
	Unchanged   int64 `json:"unchanged"`
	FirstRight  int64 `json:"first_right"`
	EitherRight int64 `json:"either_right"`
}

// RunPlayers runs the mount's bitrate model over a player log. If decisions is
// not nil, it gets each row's two guesses at that client's next bitrate.
func RunPlayers(ctx context.Context, rows *table.Reader, decisions io.Writer) (PlayerResult, error) {
	if decisions == nil {
		decisions = io.Discard
	}
	out := csv.NewWriter(decisions)
	_ = out.Write([]string{"row", "first", "second"}) // the writer keeps its first error
	audience := audience{videos: map[string]*video{}, players: map[playback]*player{}}
	for row := int64(1); ctx.Err() == nil; row++ {
		request, err := readPlayerRow(rows)
		if errors.Is(err, io.EOF) {
			out.Flush()
			return audience.result, out.Error()
		} else if err != nil {
			return PlayerResult{}, err
		}
		guesses, ok := audience.observe(request)
		if !ok {
			return PlayerResult{}, rows.Errorf("the video has more than %d bitrates", bitrate.MaxRungs)
		}
		_ = out.Write([]string{strconv.FormatInt(row, 10), strconv.FormatInt(guesses[0], 10), strconv.FormatInt(guesses[1], 10)})
	}
	return PlayerResult{}, ctx.Err()
}

type playback struct{ client, video string }

type playerRow struct {
	playback
	time                 time.Time
	segment, kbps, bytes int64
}

func readPlayerRow(rows *table.Reader) (r playerRow, err error) {
	if err = rows.Next(); err != nil {
		return r, err
	}
	r.playback = playback{rows.Text(rows.Column("client")), rows.Text(rows.Column("video"))}
	if r.client == "" {
		return r, rows.Errorf("client is missing")
	}
	micros, err := rows.Decimal(rows.Column("time_us"), "time_us")
	r.time = trace.Epoch.Add(time.Duration(micros) * time.Microsecond)
	whole := func(column string) (n int64) {
		if err == nil {
			n, err = rows.Whole(rows.Column(column), column)
		}
		if err == nil && n > 1<<40 {
			err = rows.Errorf("%s %d is too large", column, n)
		}
		return n
	}
	r.segment, r.kbps, r.bytes = whole("segment"), whole("bitrate_kbps"), whole("bytes")
	return r, err
}

type audience struct {
	model   bitrate.Model
	videos  map[string]*video
	players map[playback]*player
	result  PlayerResult
}

// A video stands in for a manifest, from the rows so far.
type video struct {
	ladder            []int64
	segments, seconds float64
}

type player struct {
	viewer  bitrate.Viewer
	kbps    int64
	guesses [2]int64
}

// observe reports false if the row's video has too many bitrates.
func (a *audience) observe(r playerRow) ([2]int64, bool) {
	v, p := entry(a.videos, r.video), entry(a.players, r.playback)
	rung, ok := v.add(r)
	if !ok {
		return p.guesses, false
	}
	if p.viewer.Last().Duration > 0 {
		a.result.count(p, r.kbps)
	}
	request := bitrate.Request{Time: r.time, Rung: rung, Number: r.segment, Bytes: r.bytes, Duration: v.duration()}
	for i, guess := range a.model.Observe(&p.viewer, v.ladder, request) {
		p.guesses[i] = v.ladder[guess.Rung] / 1000
	}
	p.kbps = r.kbps
	return p.guesses, true
}

func entry[K comparable, V any](m map[K]*V, key K) *V {
	if m[key] == nil {
		if len(m) >= maxPlayers {
			clear(m)
		}
		m[key] = new(V)
	}
	return m[key]
}

func (v *video) add(r playerRow) (rung int, ok bool) {
	rung, known := slices.BinarySearch(v.ladder, 1000*r.kbps)
	if !known {
		v.ladder = slices.Insert(v.ladder, rung, 1000*r.kbps)
	}
	v.segments++
	v.seconds += min(float64(8*r.bytes)/float64(max(1000*r.kbps, 1)), 60)
	return rung, len(v.ladder) <= bitrate.MaxRungs
}

// duration is rounded, since encoders cut at whole seconds and miss their bitrates.
func (v *video) duration() time.Duration {
	return time.Duration(max(math.Round(v.seconds/v.segments), 1)) * time.Second
}

func (r *PlayerResult) count(p *player, kbps int64) {
	r.Requests++
	if kbps == p.kbps {
		r.Unchanged++
	}
	if kbps == p.guesses[0] {
		r.FirstRight++
	}
	if slices.Contains(p.guesses[:], kbps) {
		r.EitherRight++
	}
}
