package integration

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

var soakTime = flag.Duration("soak", 20*time.Minute, "how long BenchmarkSoak runs")

// BenchmarkSoak runs readers and writers against a model while the store fails,
// hangs and fills up. What the daemon holds at rest must be level from the end
// of the first quarter to the end of the last.
func BenchmarkSoak(b *testing.B) {
	store := startStore(b, slowstore.Config{Latency: 2 * time.Millisecond, Bandwidth: 125e6, AttrTTL: time.Second})
	d := mount(b, store.Path, "--pool-size=16M", "--disk-size=32M", "--metrics-addr=127.0.0.1:0", "--log-level=debug")
	var counts soakCounts
	soakers := make([]*soaker, 6)
	for i := range soakers {
		soakers[i] = newSoaker(b, store, d, i, &counts)
	}
	var first, last restingLevel
	for b.Loop() {
		soak(b, store, soakers, *soakTime/4)
		first = restingLevelOf(b, d)
		soak(b, store, soakers, *soakTime*3/4)
		last = restingLevelOf(b, d)
	}
	for _, s := range soakers {
		for name, content := range s.files {
			expectContent(b, filepath.Join(store.Data, name), content)
		}
	}
	b.Logf("%d operations, %d failed by faults, %d MiB checked; at rest %+v, then %+v; a peak of %d MiB",
		counts.operations.Load(), counts.failures.Load(), counts.checked.Load()/MiB, first, last, d.peakResident()/MiB)
	if last.goroutines > first.goroutines+8 || last.descriptors > first.descriptors+8 || last.heapGoalMiB > first.heapGoalMiB+16 ||
		d.peakResident() > (16+192)*MiB {
		b.Error("the daemon has grown")
	}
}

type soakCounts struct{ operations, failures, checked atomic.Int64 }

func soak(b *testing.B, store *slowstore.Store, soakers []*soaker, d time.Duration) {
	timeout, cancel := context.WithTimeout(b.Context(), d)
	defer cancel()
	group, ctx := errgroup.WithContext(timeout)
	for _, s := range soakers {
		group.Go(func() (err error) {
			for ctx.Err() == nil && err == nil {
				err = s.step()
			}
			return err
		})
	}
	faults := []slowstore.Fault{slowstore.FailReads, slowstore.HangReads, slowstore.NoSpace, slowstore.FailAll, slowstore.HangAll}
	for i := 0; ctx.Err() == nil; i++ {
		time.Sleep(4 * time.Second)
		store.Inject(faults[i%len(faults)])
		time.Sleep(time.Duration(1+i%7) * 200 * time.Millisecond)
		store.Inject(slowstore.Healthy)
	}
	check(b, group.Wait())
}

// A soaker owns some files, and knows what each should hold.
type soaker struct {
	*soakCounts
	random     *rand.Rand
	root, data string
	names      []string
	files      map[string][]byte
}

func newSoaker(b *testing.B, store *slowstore.Store, d *daemon, id int, counts *soakCounts) *soaker {
	s := &soaker{soakCounts: counts, random: rand.New(rand.NewPCG(uint64(id), 1)), root: d.Mountpoint, data: store.Data, files: map[string][]byte{}}
	for i := range 24 {
		name := fmt.Sprintf("%d/part-%02d", id, i)
		s.files[name] = writeFile(b, filepath.Join(store.Data, name), randomBytes(s.random.Uint64(), 1+s.random.IntN(4*MiB>>(i%8))))
		s.names = append(s.names, name)
	}
	return s
}

// step returns an error for anything but what the faults explain.
func (s *soaker) step() error {
	time.Sleep(5 * time.Millisecond)
	s.operations.Add(1)
	name, operation := s.names[s.random.IntN(len(s.names))], s.read
	if s.random.IntN(4) == 0 {
		operation = s.change
	}
	err := operation(name)
	if errors.Is(err, syscall.EIO) || errors.Is(err, syscall.ENOSPC) {
		s.failures.Add(1)
		// A failed change may have been made in part, and then the store is the truth.
		s.files[name], err = os.ReadFile(filepath.Join(s.data, name))
	}
	return err
}

func (s *soaker) read(name string) error {
	file, err := os.Open(filepath.Join(s.root, name))
	if err != nil {
		return err
	}
	defer file.Close()
	if s.random.IntN(2) == 0 {
		_ = unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED)
	}
	want, buffer := s.files[name], make([]byte, 1+s.random.IntN(128*KiB))
	step := len(buffer) * []int{1, 1, 3, -1}[s.random.IntN(4)]
	for at, left := s.random.IntN(len(want)+1), 40; at >= 0 && at <= len(want) && left > 0; at, left = at+step, left-1 {
		n, err := file.ReadAt(buffer, int64(at))
		if err != nil && err != io.EOF {
			return err
		}
		if !bytes.Equal(buffer[:n], want[at:min(at+len(buffer), len(want))]) {
			return fmt.Errorf("%s: wrong bytes in the %d at %d of %d", name, n, at, len(want))
		}
		s.checked.Add(int64(n))
	}
	return nil
}

func (s *soaker) change(name string) error {
	path, old := filepath.Join(s.root, name), s.files[name]
	data, at := randomBytes(s.random.Uint64(), 1+s.random.IntN(64*KiB)), s.random.IntN(len(old)+1)
	switch s.random.IntN(40) {
	case 0:
		s.files[name] = old[:at]
		return os.Truncate(path, int64(at))
	case 1:
		s.files[name] = randomBytes(s.random.Uint64(), s.random.IntN(4*MiB))
		if err := os.WriteFile(path+".new", s.files[name], 0o644); err != nil {
			return err
		}
		return os.Rename(path+".new", path)
	case 2, 3, 4, 5:
		at = len(old)
	}
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	s.files[name] = append(old, make([]byte, max(at+len(data)-len(old), 0))...)
	copy(s.files[name][at:], data)
	_, err = file.WriteAt(data, int64(at))
	return errors.Join(err, file.Close())
}

// Resident memory swings by tens of MiB with the collector's cycle. Its goal follows only what is live.
type restingLevel struct{ goroutines, descriptors, heapGoalMiB, residentMiB int64 }

func restingLevelOf(b *testing.B, d *daemon) (level restingLevel) {
	time.Sleep(20 * time.Second) // for idle descriptors to close
	response, err := http.Get(regexp.MustCompile(`http://\S+/metrics`).FindString(d.log()))
	check(b, err)
	defer response.Body.Close()
	metrics, err := io.ReadAll(response.Body)
	check(b, err)
	metric := func(name string) (value float64) {
		_, line, _ := strings.Cut(string(metrics), "\n"+name+" ")
		_, err = fmt.Sscan(line, &value)
		check(b, err)
		return value
	}
	level.goroutines, level.heapGoalMiB = int64(metric("go_goroutines")), int64(metric("go_memstats_next_gc_bytes")/MiB)
	level.descriptors = int64(len(namesIn(b, fmt.Sprintf("/proc/%d/fd", d.pid()))))
	level.residentMiB = memoryOf(b, d.pid(), "VmRSS") / MiB
	return level
}
