package integration

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"
)

// reportEach reports the time of one operation in a small case and a large one.
func reportEach(b *testing.B, small, large int, operations func(size int) time.Duration) {
	for b.Loop() {
		b.ReportMetric(float64(operations(small))/1e3, "µs-small")
		b.ReportMetric(float64(operations(large))/1e3, "µs-large")
	}
	b.ReportMetric(0, "ns/op")
}

func BenchmarkScaleSparseFile(b *testing.B) {
	const count = 20_000
	reportEach(b, 100*GiB, 1024*GiB, func(size int) time.Duration {
		backing := tempDir(b)
		run(b, "truncate", "-s", fmt.Sprint(size), filepath.Join(backing, "image"))
		d, random := mount(b, backing, "--pool-size=64M"), rand.New(rand.NewPCG(1, 1))
		read := reads("image", 4*KiB, offsetsBy(count, func(int64) int64 { return random.Int64N(int64(size)/(4*KiB)) * 4 * KiB }))
		took := timed(func() { read(b, d.Mountpoint) })
		b.ReportMetric(float64(d.peakResident()-64*MiB)/MiB, "MiB-beyond-pool")
		return took / count
	})
}

func BenchmarkScaleOpenFiles(b *testing.B) {
	const count = 16_000
	reportEach(b, 200, 2000, func(size int) time.Duration {
		backing := tempDir(b)
		shellIn(b, backing, fmt.Sprintf("seq %d | xargs truncate -s 64M", size))
		d, random := mount(b, backing, "--pool-size=64M"), rand.New(rand.NewPCG(1, 1))
		files := make([]*os.File, size)
		for i := range files {
			files[i] = openFile(b, d.path(fmt.Sprint(i+1)), os.O_RDONLY)
		}
		took := timed(func() {
			for i := range count {
				_, err := files[i%size].ReadAt(make([]byte, 4*KiB), random.Int64N(16*KiB)*4*KiB)
				check(b, err)
			}
		})
		b.ReportMetric(float64(d.peakResident()-64*MiB)/MiB, "MiB-beyond-pool")
		return took / count
	})
}

func BenchmarkScaleTrace(b *testing.B) {
	reportEach(b, 1e6, 1e7, func(rows int) time.Duration {
		path := filepath.Join(tempDir(b), "trace.csv")
		writeMixedTrace(b, path, rows)
		replay := command(b, binary(b), "replay", "--pool-size=256M", path)
		took := timed(func() { output(b, replay) })
		b.ReportMetric(float64(replay.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)/KiB, "peak-MiB")
		return took / time.Duration(rows)
	})
}

// writeMixedTrace writes short runs at random places in a thousand files.
func writeMixedTrace(b *testing.B, path string, rows int) {
	out, random := bufio.NewWriter(openFile(b, path, os.O_WRONLY|os.O_CREATE)), rand.New(rand.NewPCG(1, 1))
	fmt.Fprintln(out, "time_us,file,op,offset,length")
	var file, page int
	for row := range rows {
		if page += 2; random.IntN(4) == 0 {
			file, page = random.IntN(1000), random.IntN(1<<20)
		}
		fmt.Fprintf(out, "%d,f%d,R,%d,8192\n", 100*row, file, page*4*KiB)
	}
	check(b, out.Flush())
}

// BenchmarkScaleStartUp times a start after the models and the disk tier have been filled.
func BenchmarkScaleStartUp(b *testing.B) {
	store, _ := storeOfPhotos(b, 4*KiB)
	shellIn(b, store.Data, "mkdir many; head -c 512M /dev/urandom > blob; head -c 80000K /dev/urandom | split -b 4K -d -a 5 - many/")
	time.Sleep(3 * time.Second) // the disk tier takes no file that has only just changed
	d := mount(b, store.Path, "--disk-size=512M")
	shellIn(b, d.Mountpoint, "cat blob many/* | wc -c")
	dropKernelCache(b, d.path("blob"))
	reads("blob", 4*KiB, scattered(66_000, 512*MiB, 4*KiB))(b, d.Mountpoint)
	for b.Loop() {
		d.stop()
		b.ReportMetric(timed(d.start).Seconds()*1000, "ms")
	}
	b.ReportMetric(0, "ns/op")
}
