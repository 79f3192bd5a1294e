package bitrate

import (
	"math"
	"time"
)

// Request is a player's request for one segment.
type Request struct {
	Time     time.Time
	Rung     int
	Number   int64 // of the segment
	Bytes    int64
	Duration time.Duration // of its playback
}

// Viewer is one playback. The zero value has asked for nothing.
type Viewer struct {
	last     Request
	requests int
	rungs    [5]int     // the latest first
	gaps     [2]float64 // in segment durations
	bytes    int64      // of the segment before the last
	rates    [5]float64 // the bits a second that each gap implies
	slowRate float64

	buffer, peakBuffer float64 // segments fetched and not yet played
	bufferAtSwitch     float64
	climbedAt          float64 // the buffer at its last climb, for each rung of height

	held       int // requests since it last switched
	heldBefore int
	lastStep   int
	switches   float64 // the recent share of requests that switched
	leaps      float64 // the recent share of switches that skipped a rung

	features []uint64
	chances  []float64
}

// Last returns the viewer's latest request.
func (v *Viewer) Last() Request { return v.last }

// Chance returns how likely the viewer's next request was thought to be for a rung.
func (v *Viewer) Chance(rung int) float64 {
	if rung >= len(v.chances) {
		return 0
	}
	return v.chances[rung]
}

func (v *Viewer) best() (guesses [2]Guess) {
	for rung, chance := range v.chances {
		if guess := (Guess{rung, chance}); chance > guesses[0].Chance {
			guesses = [2]Guess{guess, guesses[0]}
		} else if chance > guesses[1].Chance {
			guesses[1] = guess
		}
	}
	return guesses
}

func (v *Viewer) advance(r Request) {
	if v.requests == 0 {
		v.rungs = [5]int{r.Rung, r.Rung, r.Rung, r.Rung, r.Rung}
	} else {
		v.observeGap(r)
		v.observeStep(r.Rung - v.rungs[0])
	}
	copy(v.rungs[1:], v.rungs[:])
	v.rungs[0], v.bytes, v.last = r.Rung, v.last.Bytes, r
	v.requests++
}

// observeGap takes the gap for the download of the segment before, which it is
// unless the player's buffer was full.
func (v *Viewer) observeGap(r Request) {
	seconds := max(r.Time.Sub(v.last.Time).Seconds(), 1e-3)
	v.gaps = [2]float64{seconds / max(r.Duration.Seconds(), 1e-3), v.gaps[0]}
	v.buffer = max(v.buffer-v.gaps[0], 0) + 1
	v.peakBuffer = max(v.peakBuffer, v.buffer)
	// A player that replaces a request at once has downloaded nothing.
	if rate := float64(8*max(v.last.Bytes, 1)) / seconds; v.gaps[0] > 0.02 || v.slowRate == 0 {
		copy(v.rates[1:], v.rates[:])
		if v.rates[0] = rate; v.slowRate == 0 {
			v.slowRate = rate
		}
		v.slowRate *= math.Pow(rate/v.slowRate, 0.15)
	}
}

func (v *Viewer) observeStep(step int) {
	v.switches *= 0.95
	if v.held++; step == 0 {
		return
	}
	v.switches += 0.05
	if v.leaps *= 0.8; step*step > 1 {
		v.leaps += 0.2
	}
	if step > 0 {
		v.climbedAt = v.buffer / float64(v.rungs[0]+step)
	}
	v.heldBefore, v.held, v.lastStep, v.bufferAtSwitch = v.held, 0, step, v.buffer
}

// meanRate is the harmonic mean, which most players use.
func (v *Viewer) meanRate() float64 {
	var count, sum float64
	for _, rate := range v.rates {
		if rate > 0 {
			count, sum = count+1, sum+1/rate
		}
	}
	return count / max(sum, 1e-15)
}
