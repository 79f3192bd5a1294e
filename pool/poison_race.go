//go:build race

package pool

// The race detector cannot see into the arena, so race builds spoil freed
// frames: a use after release then shows as wrong bytes.
const poisonFreedFrames = true
