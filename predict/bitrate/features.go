package bitrate

import "math"

const golden = 0x9e3779b97f4a7c15

// level buckets x on a log scale, with so many buckets to a doubling.
func level(x, perDoubling float64) int {
	return int(math.Floor(perDoubling * math.Log2(min(max(x, 1.0/64), 4096))))
}

// describe sets the features of the viewer's present state. Rates are relative
// to its rung and times to a segment, so what is learned carries between ladders.
func (v *Viewer) describe(ladder []int64) {
	rung := v.rungs[0]
	bitrate := float64(max(ladder[rung], 1))
	nominal := bitrate / 8 * max(v.last.Duration.Seconds(), 1e-3)
	var (
		at     = rung*MaxRungs + len(ladder)
		before = v.rungs[1] - rung
		held   = level(float64(v.held+1), 2)
		number = int(min(v.last.Number, 1<<12))
		age    = level(float64(v.requests), 1)

		size, sizeBefore = level(float64(v.last.Bytes)/nominal, 2), level(float64(v.bytes)/nominal, 2)
		repeated         = v.last.Bytes == v.bytes
		gap, gapBefore   = level(v.gaps[0], 2), level(v.gaps[1], 1)
		rate, mean, slow = level(v.rates[0]/bitrate, 2), level(v.meanRate()/bitrate, 4), level(v.slowRate/bitrate, 3)

		buffer, roughBuffer = level(v.buffer+1, 8), level(v.buffer+1, 2)
		gained              = int(math.Floor(min(max(v.buffer-v.bufferAtSwitch, -8), 8) * 1.5))
		// afterwards is the buffer once this segment has come.
		afterwards = level(v.buffer+1-float64(8*v.last.Bytes)/max(v.rates[0], 1)/max(v.last.Duration.Seconds(), 1e-3), 6)

		// The player's habits stand in for its algorithm.
		restless, leaping = level(v.switches, 1), int(v.leaps * 4)
		climbs, peak      = level(v.climbedAt, 2), level(v.peakBuffer, 2)
	)
	if repeated {
		size = math.MinInt16
	}
	v.features = v.features[:0]
	v.add(at)
	v.add(at, before, v.rungs[2]-rung, v.rungs[3]-rung, v.rungs[4]-rung)
	v.add(at, held, v.lastStep)
	v.add(held, v.lastStep, level(float64(v.heldBefore), 2))
	v.add(at, number)
	v.add(at, min(v.requests, 40), before)
	v.add(number, restless)
	v.add(size, gap, before)
	v.add(at, size, rate)
	v.add(size, sizeBefore, gap/2)
	v.add(gap, gapBefore, before)
	v.add(at, mean)
	v.add(at, mean, roughBuffer)
	v.add(at, slow, rate/2)
	v.add(at, mean/2, restless, leaping)
	v.add(at, mean/2, climbs)
	v.add(mean, rate, held/2)
	v.add(at, buffer)
	v.add(at, afterwards, climbs)
	v.add(at, buffer, restless/2, leaping)
	v.add(at, roughBuffer, gap/2, size/2)
	v.add(gained, v.lastStep, gap/2)
	v.add(gained, v.lastStep, climbs, size/2)
	v.add(at, restless, leaping, peak)
	v.add(at, age, peak, roughBuffer)
	v.add(at, held/2, climbs, v.lastStep)
}

func (v *Viewer) add(values ...int) {
	feature := uint64(len(v.features) + 1)
	for _, value := range values {
		feature = (feature*golden ^ uint64(value)) * golden
		feature ^= feature >> 32
	}
	v.features = append(v.features, feature)
}
