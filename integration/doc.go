// Package integration tests the prefetchfs binary through real mounts, with real
// programs, over a slow store that can be made to fail.
package integration
