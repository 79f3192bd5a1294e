package nearby

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// A stored model is a header, the files, the contexts and then the files' paths,
// all little-endian and the least recently used first.
const habitVersion = 1

type storedHeader struct {
	Version         uint8
	Files, Contexts uint32
}

type storedFile struct {
	Opening    monitor.Range
	Gap        time.Duration
	PathLength uint16
}

type storedContext struct {
	Before, Last monitor.FileID
	Next         [2]monitor.FileID
	Counts       [2]float32
}

// MarshalBinary implements encoding.BinaryMarshaler.
func (h *Habit) MarshalBinary() ([]byte, error) {
	header := storedHeader{Version: habitVersion}
	var files []storedFile
	var paths []byte
	for _, file := range h.files.All {
		if length := uint16(len(file.path)); int(length) == len(file.path) {
			files = append(files, storedFile{file.opening, file.gap, length})
			paths = append(paths, file.path...)
		}
	}
	var contexts []storedContext
	for c, s := range h.contexts.All {
		contexts = append(contexts, storedContext{c.before, c.last, [2]monitor.FileID{s[0].file, s[1].file}, [2]float32{s[0].count, s[1].count}})
	}
	header.Files, header.Contexts = uint32(len(files)), uint32(len(contexts))
	var out bytes.Buffer
	err := errors.Join(binary.Write(&out, binary.LittleEndian, header),
		binary.Write(&out, binary.LittleEndian, files), binary.Write(&out, binary.LittleEndian, contexts))
	return append(out.Bytes(), paths...), err
}

// UnmarshalBinary replaces what the model has learned. After an error it is unchanged.
func (h *Habit) UnmarshalBinary(data []byte) error {
	in, loaded := bytes.NewBuffer(data), NewHabit()
	files, contexts, err := readTables(in)
	if err == nil {
		err = errors.Join(loaded.loadFiles(files, in), loaded.loadContexts(contexts))
	}
	if err != nil {
		return fmt.Errorf("the model of file sequences: %w", err)
	}
	*h = *loaded
	return nil
}

func readTables(in io.Reader) ([]storedFile, []storedContext, error) {
	var header storedHeader
	if err := binary.Read(in, binary.LittleEndian, &header); err != nil {
		return nil, nil, err
	}
	if header.Version != habitVersion || header.Files > habitFiles || header.Contexts > habitContexts {
		return nil, nil, fmt.Errorf("unknown version or impossible size: %+v", header)
	}
	files, contexts := make([]storedFile, header.Files), make([]storedContext, header.Contexts)
	return files, contexts, errors.Join(binary.Read(in, binary.LittleEndian, files), binary.Read(in, binary.LittleEndian, contexts))
}

func (h *Habit) loadFiles(files []storedFile, paths *bytes.Buffer) error {
	for _, stored := range files {
		path := string(paths.Next(int(stored.PathLength)))
		if len(path) != int(stored.PathLength) || !possibleOpening(stored.Opening) || stored.Gap < 0 || stored.Gap > habitPause {
			return fmt.Errorf("impossible file: %+v", stored)
		}
		file := h.remember(monitor.FileAt(path, 0).ID, path)
		file.opening, file.gap = stored.Opening, stored.Gap
	}
	return nil
}

func (h *Habit) loadContexts(contexts []storedContext) error {
	const mostCount = 1e6
	for _, stored := range contexts {
		best, second := stored.Counts[0], stored.Counts[1]
		if possible := best > 0 && best < mostCount && second >= 0 && second < mostCount; !possible {
			return fmt.Errorf("impossible counts: %v", stored.Counts)
		}
		*h.successorsOf(context{stored.Before, stored.Last}) = successors{{stored.Next[0], best}, {stored.Next[1], second}}
	}
	return nil
}
