package demo

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	filmSize  = 96 * mib
	logSize   = 3 * mib
	imageSize = 4096 * mib // sparse
)

// read is one system call of a workload.
type read struct {
	file           string
	offset, length int64
}

type workload struct {
	name          string
	reads         []read
	unpredictable bool
}

var scattered = scatter("image", 250)

// The mounts share a state folder, so each random run teaches the next.
var workloads = []workload{
	{name: "Copy a film", reads: walk("film", 0, 128*kib, 128*kib, filmSize/(128*kib))},
	{name: "Read one column of a table", reads: walk("film", 0, 320*kib, 32*kib, filmSize/(320*kib))},
	{name: "Read a log from its end", reads: walk("log", logSize-8*kib, -8*kib, 8*kib, logSize/(8*kib))},
	{name: "Read a folder of photos", reads: album(120)},
	{name: "Random reads, never seen before", reads: scattered, unpredictable: true},
	{name: "The same reads, in a later mount", reads: scattered},
}

func walk(file string, start, step, length int64, count int) []read {
	reads := make([]read, count)
	for i := range reads {
		reads[i] = read{file, start + int64(i)*step, length}
	}
	return reads
}

func album(count int) []read {
	reads := make([]read, count)
	for i := range reads {
		reads[i] = read{fmt.Sprintf("photos/IMG_%04d.jpg", i), 0, 60 * kib}
	}
	return reads
}

func scatter(file string, count int) []read {
	random := rand.New(rand.NewPCG(1, 1))
	reads := make([]read, count)
	for i := range reads {
		reads[i] = read{file, random.Int64N(imageSize/(4*kib)) * 4 * kib, 4 * kib}
	}
	return reads
}

// makeFiles puts noise wherever a workload will read, and leaves holes elsewhere.
func makeFiles(dir string) error {
	if err := os.Mkdir(filepath.Join(dir, "photos"), 0o700); err != nil {
		return err
	}
	noise := rand.NewChaCha8([32]byte{})
	for _, w := range workloads {
		err := w.each(dir, os.O_WRONLY|os.O_CREATE, func(_ int, file *os.File, r read) error {
			_, err := io.CopyN(io.NewOffsetWriter(file, r.offset), noise, r.length)
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

type result struct {
	took   time.Duration
	digest uint32
}

func (w workload) run(ctx context.Context, root string, progress func(done int)) (result, error) {
	start, digest, buffer := time.Now(), crc32.NewIEEE(), make([]byte, mib)
	err := w.each(root, os.O_RDONLY, func(i int, file *os.File, r read) error {
		progress(i)
		n, err := file.ReadAt(buffer[:r.length], r.offset)
		digest.Write(buffer[:n])
		return errors.Join(err, ctx.Err())
	})
	return result{time.Since(start), digest.Sum32()}, err
}

// each visits the reads in turn, keeping a file open for as long as they stay in it.
func (w workload) each(root string, mode int, visit func(int, *os.File, read) error) (err error) {
	var file *os.File
	defer func() { _ = file.Close() }()
	for i, r := range w.reads {
		if i == 0 || r.file != w.reads[i-1].file {
			_ = file.Close()
			if file, err = os.OpenFile(filepath.Join(root, r.file), mode, 0o600); err != nil {
				return err
			}
		}
		if err := visit(i, file, r); err != nil {
			return err
		}
	}
	return nil
}
