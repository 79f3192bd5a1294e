package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/mounts"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/text"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/units"
)

const progressInterval = 250 * time.Millisecond

// traceInput reads a trace, and shows how far it has got.
type traceInput struct {
	name   string
	info   fs.FileInfo
	source io.Reader
	close  func()

	status text.Status
	done   int64
	shown  time.Time
}

// openTrace reads through a pipe, so that an interrupt also ends a read of a silent standard input.
func openTrace(ctx context.Context, path string) (_ *traceInput, err error) {
	file, name := os.Stdin, "standard input"
	if path != "-" {
		if file, err = os.Open(path); err != nil {
			return nil, err
		}
		name = path
	}
	info, err := file.Stat()
	if err == nil && info.IsDir() {
		err = fmt.Errorf("%s is a directory, not a trace", name)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	source, sink := io.Pipe()
	go func() {
		_, err := io.Copy(sink, file)
		sink.CloseWithError(err)
	}()
	ctx, cancel := context.WithCancel(ctx)
	context.AfterFunc(ctx, func() { _, _ = source.Close(), file.Close() })
	return &traceInput{name: name, info: info, source: source, close: cancel, status: text.Status{Out: os.Stderr}, shown: time.Now()}, nil
}

func (in *traceInput) Read(p []byte) (int, error) {
	n, err := in.source.Read(p)
	if in.done += int64(n); time.Since(in.shown) > progressInterval {
		in.shown = time.Now()
		in.status.Show(in.progress())
	}
	return n, err
}

func (in *traceInput) progress() string {
	size := in.info.Size()
	if size == 0 {
		return "Replayed " + units.Bytes(in.done)
	}
	return fmt.Sprintf("Replaying %s %s of %s", text.Bar(in.done, size, 30), units.Percent(in.done, size), units.Bytes(size))
}

// outputs are files that take the place of earlier ones only once all is well.
type outputs struct {
	input fs.FileInfo
	files []output
}

type output struct {
	*os.File
	target string // to rename it to, unless it is a device or a pipe
}

// create returns nil for an empty path.
func (o *outputs) create(path string) (_ io.Writer, err error) {
	var out output
	switch info, statErr := os.Stat(path); {
	case path == "":
		return nil, nil
	case path == "-":
		return os.Stdout, nil
	case statErr == nil && !info.Mode().IsRegular():
		out.File, err = os.OpenFile(path, os.O_WRONLY, 0)
	case statErr == nil && os.SameFile(info, o.input):
		return nil, fmt.Errorf("%s is the trace itself", path)
	default:
		out.target = mounts.Resolve(path)
		draft := filepath.Join(filepath.Dir(out.target), fmt.Sprintf(".prefetchfs-%d-%d", os.Getpid(), len(o.files)))
		out.File, err = os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot write %s: %w", path, cmp.Or(errors.Unwrap(err), err))
	}
	o.files = append(o.files, out)
	return out.File, nil
}

func (o *outputs) commit() error {
	for ; len(o.files) > 0; o.files = o.files[1:] {
		out := o.files[0]
		err := out.Close()
		if err == nil && out.target != "" {
			err = os.Rename(out.Name(), out.target)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (o *outputs) discard() {
	for _, out := range o.files {
		_ = out.Close()
		if out.target != "" {
			_ = os.Remove(out.Name())
		}
	}
}
