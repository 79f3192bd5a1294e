package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// BenchmarkWalkOfHalfAMillionFiles shows what names and attributes cost in memory.
func BenchmarkWalkOfHalfAMillionFiles(b *testing.B) {
	const dirs, filesInEach = 500, 1000
	requireRoot(b)
	backing := tempDir(b)
	run(b, "mount", "-t", "tmpfs", "-o", "nr_inodes=0", "tmpfs", backing)
	for i := range dirs * filesInEach {
		dir := filepath.Join(backing, fmt.Sprint(i/filesInEach))
		if i%filesInEach == 0 {
			check(b, os.Mkdir(dir, 0o755))
		}
		check(b, os.WriteFile(filepath.Join(dir, fmt.Sprintf("IMG_%06d.jpg", i)), nil, 0o644))
	}
	d := mount(b, backing)
	for b.Loop() {
		if found := strings.Count(run(b, "find", d.Mountpoint, "-type", "f", "-printf", "%s"), "0"); found != dirs*filesInEach {
			b.Fatalf("found %d files", found)
		}
	}
	b.ReportMetric(float64(d.peakResident())/MiB, "peak-MiB")
}
