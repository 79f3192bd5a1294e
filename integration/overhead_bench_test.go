package integration

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

const baselineCommand = "serve-baseline"

// serveBaselineIfChild turns the test binary into a bare go-fuse filesystem: a
// loopback of a directory, or one of its files served from memory.
func serveBaselineIfChild() {
	if len(os.Args) != 5 || os.Args[1] != baselineCommand {
		return
	}
	kind, source, mountpoint, ttl := os.Args[2], os.Args[3], os.Args[4], time.Second
	options := &fs.Options{AttrTimeout: &ttl, EntryTimeout: &ttl}
	options.MaxWrite, options.MaxBackground, options.DirectMount, options.DisabledCapabilities = MiB, 64, true, fuse.CAP_PASSTHROUGH
	root, err := fs.NewLoopbackRoot(source)
	if kind == "memory" {
		file := new(fs.MemRegularFile)
		file.Data, err = os.ReadFile(filepath.Join(source, "blob"))
		dir := new(fs.Inode)
		root, options.OnAdd = dir, func(ctx context.Context) {
			dir.AddChild("blob", dir.NewPersistentInode(ctx, file, fs.StableAttr{}), false)
		}
	}
	if err != nil {
		log.Fatal(err)
	}
	if _, err = fs.Mount(mountpoint, root, options); err != nil {
		log.Fatal(err)
	}
	fmt.Println("ready")
	_, _ = io.Copy(io.Discard, os.Stdin)
	os.Exit(0)
}

func mountBaseline(b *testing.B, kind, source string) string {
	mountpoint := tempDir(b)
	self, err := os.Executable()
	check(b, err)
	server := exec.Command(self, baselineCommand, kind, source, mountpoint)
	stdin, err := server.StdinPipe()
	check(b, err)
	stdout, err := server.StdoutPipe()
	check(b, err)
	check(b, server.Start())
	b.Cleanup(func() {
		check(b, stdin.Close())
		check(b, server.Wait())
	})
	_, err = fmt.Fscan(stdout, new(string))
	check(b, err)
	return mountpoint
}

// race times ours and a baseline in turns, and reports the medians.
func race(b *testing.B, ours, baseline string, work func(root string) time.Duration) {
	var times [2][]time.Duration
	for b.Loop() {
		times[0], times[1] = append(times[0], work(ours)), append(times[1], work(baseline))
	}
	median := func(i int) float64 { return slices.Sorted(slices.Values(times[i]))[len(times[i])/2].Seconds() }
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(1000*median(0), "ms")
	b.ReportMetric(1000*median(1), "baseline-ms")
	b.ReportMetric(100*median(1)/median(0), "%-of-baseline-speed")
}

func timed(work func()) time.Duration {
	start := time.Now()
	work()
	return time.Since(start)
}

// BenchmarkHitPath compares reads from the pool, with the kernel's cache dropped,
// to a bare go-fuse filesystem that has the same bytes in memory.
func BenchmarkHitPath(b *testing.B) {
	backing := tempDir(b)
	data := writeFile(b, filepath.Join(backing, "blob"), randomBytes(1, blobSize))
	syscall.Sync()
	time.Sleep(3 * time.Second) // a file that has only just changed is not trusted for long
	d, bare := mount(b, backing), mountBaseline(b, "memory", backing)
	dropKernelCache(b, filepath.Join(backing, "blob")) // or it would be served from there
	expectContent(b, d.path("blob"), data)
	for name, read := range map[string]func(testing.TB, string) string{
		"random-4KiB":     reads("blob", 4*KiB, scattered(10_000, blobSize, 16*KiB)),
		"sequential-1MiB": reads("blob", MiB, offsetsBy(blobSize/MiB, func(n int64) int64 { return n * MiB })),
	} {
		b.Run(name, func(b *testing.B) {
			race(b, d.Mountpoint, bare, func(root string) time.Duration {
				dropKernelCache(b, filepath.Join(root, "blob"))
				return timed(func() { read(b, root) })
			})
		})
	}
	if fetched := d.stats().int("backing.read_bytes"); fetched > blobSize {
		b.Errorf("the pool did not serve all reads: %d bytes came from the store", fetched)
	}
}

// BenchmarkLocalDisk compares with a plain go-fuse loopback, where there is no wait to hide.
func BenchmarkLocalDisk(b *testing.B) {
	backing, archive := tempDir(b), filepath.Join(tempDir(b), "source.tar")
	shellIn(b, backing, `tar cf `+archive+` -C "$(go env GOROOT)/src" cmd/compile cmd/go go net`)
	d, loopback := mount(b, backing), mountBaseline(b, "loopback", backing)
	fresh := func(prepare string) string {
		dir, err := os.MkdirTemp(backing, "run")
		check(b, err)
		shellIn(b, dir, prepare)
		syscall.Sync()
		b.Cleanup(func() { check(b, os.RemoveAll(dir)) })
		return filepath.Base(dir)
	}
	for _, w := range []struct{ name, prepare, script string }{
		{"unpack", ":", "tar xf " + archive},
		{"read-tree", "tar xf " + archive, "tar c . | wc -c"},
		{"remove-tree", "tar xf " + archive, "rm -r ./*"},
		{"stream", "head -c 256M /dev/zero > blob", "dd if=blob of=/dev/null bs=1M status=none"},
	} {
		b.Run(w.name, func(b *testing.B) {
			race(b, d.Mountpoint, loopback, func(root string) time.Duration {
				dir := filepath.Join(root, fresh(w.prepare))
				eventually(b, "the new directory shows", func() bool { return unix.Access(dir, unix.F_OK) == nil })
				return timed(func() { shellIn(b, dir, w.script) })
			})
		})
	}
}

// BenchmarkIdle reports what a mount does in half a minute, a minute after its last use.
func BenchmarkIdle(b *testing.B) {
	store, _ := storeOfPhotos(b, 64*KiB)
	d := mount(b, store.Path)
	shellIn(b, d.Mountpoint, "tar c photos | wc -c")
	held := openFile(b, d.path("photos/album-0/aa.jpg"), os.O_RDONLY)
	contentOf(held)
	time.Sleep(65 * time.Second)
	cpu, operations := cpuSeconds(b, d.pid()), store.Counters().Ops
	for b.Loop() {
		time.Sleep(30 * time.Second)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(1000*(cpuSeconds(b, d.pid())-cpu), "cpu-ms")
	b.ReportMetric(float64(store.Counters().Ops-operations), "store-operations")
}
