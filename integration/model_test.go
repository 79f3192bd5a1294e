package integration

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

const modelMaxSize = 3 * MiB

// modelFile is a file on the mount, open through two hard links, and the bytes that it should hold.
type modelFile struct {
	t     *testing.T
	rng   *rand.Rand
	links [2]*os.File
	want  []byte
}

func TestRandomOperationsAgreeWithAPlainModel(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.Config{})
	for name, backing := range map[string]string{"local": tempDir(t), "share": store.Path} {
		d := mount(t, backing, "--pool-size=1M", "--min-ttl=50ms", "--max-ttl=400ms")
		for seed := range uint64(2) {
			t.Run(fmt.Sprint(name, seed), func(t *testing.T) {
				t.Parallel()
				m := newModelFile(t, d.path(fmt.Sprint(seed)), seed)
				for range 600 {
					m.step()
				}
				expectContent(t, m.links[1].Name(), m.want)
				expectContent(t, filepath.Join(backing, fmt.Sprint(seed)), m.want)
			})
		}
	}
}

func newModelFile(t *testing.T, path string, seed uint64) *modelFile {
	m := &modelFile{t: t, rng: rand.New(rand.NewPCG(seed, 0)), want: writeFile(t, path, randomBytes(seed, MiB))}
	check(t, os.Link(path, path+".link"))
	m.links[0] = openFile(t, path, os.O_RDWR)
	m.links[1] = openFile(t, path+".link", os.O_RDWR)
	return m
}

// openFile opens a file until the test ends.
func openFile(t testing.TB, path string, flags int) *os.File {
	t.Helper()
	file, err := os.OpenFile(path, flags, 0o644)
	check(t, err)
	t.Cleanup(func() { _ = file.Close() })
	return file
}

func (m *modelFile) step() {
	steps := []func(){
		m.read, m.read, m.stream, m.stream, m.write, m.write, m.appendTo,
		m.truncate, m.writeMapped, m.allocate, m.copyRange, m.dropPages,
	}
	steps[m.rng.IntN(len(steps))]()
	info, err := m.file().Stat()
	check(m.t, err)
	if info.Size() != int64(len(m.want)) {
		m.t.Fatalf("the size is %d and should be %d", info.Size(), len(m.want))
	}
}

func (m *modelFile) file() *os.File { return m.links[m.rng.IntN(2)] }
func (m *modelFile) fd() int        { return int(m.file().Fd()) }

// span picks bytes below limit, from one to 128 KiB of them.
func (m *modelFile) span(limit int) (start, end int) {
	start = m.rng.IntN(max(limit, 1))
	return start, min(start+1+m.rng.IntN(1<<m.rng.IntN(18)), limit)
}

func (m *modelFile) grow(size int) {
	m.want = append(m.want, make([]byte, max(size-len(m.want), 0))...)
}

func (m *modelFile) expect(start, end int) {
	got := make([]byte, end-start)
	n, _ := m.file().ReadAt(got, int64(start))
	if want := m.want[min(start, len(m.want)):min(end, len(m.want))]; !bytes.Equal(got[:n], want) {
		m.t.Fatalf("wrong bytes in %d to %d of %d: read %d", start, end, len(m.want), n)
	}
}

func (m *modelFile) read() { m.expect(m.span(modelMaxSize)) }

// stream leaves guesses in flight for the next step to spoil.
func (m *modelFile) stream() {
	m.dropPages()
	start, _ := m.span(len(m.want))
	for i := range 6 {
		m.expect(start+i*16*KiB, start+(i+1)*16*KiB)
	}
}

func (m *modelFile) dropPages() { check(m.t, unix.Fadvise(m.fd(), 0, 0, unix.FADV_DONTNEED)) }

func (m *modelFile) fill(start, end int) []byte {
	m.grow(end)
	copy(m.want[start:end], randomBytes(m.rng.Uint64(), end-start))
	return m.want[start:end]
}

func (m *modelFile) write() {
	start, end := m.span(modelMaxSize)
	_, err := m.file().WriteAt(m.fill(start, end), int64(start))
	check(m.t, err)
}

func (m *modelFile) appendTo() {
	appendFile(m.t, m.file().Name(), m.fill(len(m.want), len(m.want)+1+m.rng.IntN(10*KiB)))
}

func appendFile(t testing.TB, path string, data []byte) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	check(t, err)
	_, err = file.Write(data)
	check(t, err)
	check(t, file.Close())
}

func (m *modelFile) truncate() {
	size := m.rng.IntN(modelMaxSize)
	m.grow(size)
	m.want = m.want[:size]
	if m.rng.IntN(2) == 0 {
		check(m.t, m.file().Truncate(int64(size)))
	} else {
		check(m.t, os.Truncate(m.file().Name(), int64(size)))
	}
}

func (m *modelFile) writeMapped() {
	if len(m.want) == 0 {
		return
	}
	mapped, err := unix.Mmap(m.fd(), 0, len(m.want), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	check(m.t, err)
	start, end := m.span(len(m.want))
	if !bytes.Equal(mapped[start:end], m.want[start:end]) {
		m.t.Fatalf("wrong bytes mapped in %d to %d", start, end)
	}
	copy(mapped[start:], m.fill(start, end))
	check(m.t, unix.Munmap(mapped))
}

func (m *modelFile) allocate() {
	start, end := m.span(modelMaxSize)
	mode := uint32(0)
	if m.rng.IntN(2) == 0 {
		m.grow(end)
	} else {
		mode = unix.FALLOC_FL_PUNCH_HOLE | unix.FALLOC_FL_KEEP_SIZE
		clear(m.want[min(start, len(m.want)):min(end, len(m.want))])
	}
	check(m.t, uninterrupted(func() error { return unix.Fallocate(m.fd(), mode, int64(start), int64(end-start)) }))
}

func (m *modelFile) copyRange() {
	start, end := m.span(len(m.want))
	to := m.rng.IntN(modelMaxSize)
	if end <= start || (to < end && start < to+end-start) {
		return
	}
	from64, to64 := int64(start), int64(to)
	n, err := unix.CopyFileRange(m.fd(), &from64, m.fd(), &to64, end-start, 0)
	check(m.t, err)
	m.grow(to + n)
	copy(m.want[to:], m.want[start:start+n])
}

// uninterrupted repeats a call that one of the Go runtime's signals broke off.
func uninterrupted(call func() error) error {
	for {
		if err := call(); err != unix.EINTR {
			return err
		}
	}
}
