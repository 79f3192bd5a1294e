//go:build !race

package pool

const poisonFreedFrames = false
