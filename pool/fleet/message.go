package fleet

import (
	"encoding/binary"
	"math"
	"path"
	"path/filepath"
	"strings"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const (
	maxMessage = 64 << 10
	maxPath    = 4096
	maxOffset  = 1 << 62
	maxHintIn  = time.Hour
)

// Change says that a path was changed through a mount.
type Change struct {
	Path    string
	Rebound bool // the name was made, removed or replaced; otherwise its file was changed
}

// Hint says that a host expects part of a file to be wanted.
type Hint struct {
	Path       string
	Range      monitor.Range
	In         time.Duration
	Confidence float64
}

// A message is the sender's HostID and then entries: a kind, a path ended by a
// zero byte, and for a hint its hintFields. Numbers are little-endian.
const (
	kindChanged = iota
	kindRebound
	kindHint
)

type hintFields struct {
	Start, End int64
	Millis     uint32
	Confidence uint8
}

type news struct {
	from    HostID
	changes []Change
	hints   []Hint
}

// encode returns as many messages as the news needs.
func (n *news) encode() (messages [][]byte) {
	add := func(kind byte, name string, fields []byte) {
		if !validPath(name) {
			return
		}
		if len(messages) == 0 || len(messages[len(messages)-1])+len(name)+len(fields)+2 > maxMessage {
			messages = append(messages, binary.LittleEndian.AppendUint64(nil, uint64(n.from)))
		}
		last := &messages[len(messages)-1]
		*last = append(append(append(append(*last, kind), name...), 0), fields...)
	}
	for _, c := range n.changes {
		if c.Rebound {
			add(kindRebound, c.Path, nil)
		} else {
			add(kindChanged, c.Path, nil)
		}
	}
	for _, h := range n.hints {
		add(kindHint, h.Path, h.encode())
	}
	return messages
}

func (h Hint) encode() []byte {
	fields, _ := binary.Append(nil, binary.LittleEndian, hintFields{ // it fails only for types of no fixed size
		h.Range.Start, min(h.Range.End, maxOffset), uint32(min(h.In, maxHintIn).Milliseconds()), uint8(min(h.Confidence, 1) * math.MaxUint8),
	})
	return fields
}

// decodeNews refuses a message as a whole.
func decodeNews(message string) (n news, ok bool) {
	const idSize = 8
	if len(message) < idSize || len(message) > maxMessage {
		return n, false
	}
	n.from = HostID(binary.LittleEndian.Uint64([]byte(message[:idSize])))
	for rest := message[idSize:]; rest != ""; {
		if rest, ok = n.decodeEntry(rest); !ok {
			return news{}, false
		}
	}
	return n, true
}

func (n *news) decodeEntry(entry string) (rest string, ok bool) {
	name, rest, ok := strings.Cut(entry[1:], "\x00")
	if !ok || !validPath(name) || entry[0] > kindHint {
		return "", false
	}
	if name = strings.Clone(name); entry[0] != kindHint {
		n.changes = append(n.changes, Change{name, entry[0] == kindRebound})
		return rest, true
	}
	var f hintFields
	size, err := binary.Decode([]byte(rest[:min(len(rest), binary.Size(f))]), binary.LittleEndian, &f)
	h := Hint{name, monitor.Range{Start: f.Start, End: f.End}, time.Duration(f.Millis) * time.Millisecond, float64(f.Confidence) / math.MaxUint8}
	n.hints = append(n.hints, h)
	return rest[size:], err == nil && f.Start >= 0 && f.Start < f.End && f.End <= maxOffset && h.In <= maxHintIn
}

func validPath(name string) bool {
	return len(name) <= maxPath && filepath.IsLocal(name) && path.Clean(name) == name && !strings.Contains(name, "\x00")
}
