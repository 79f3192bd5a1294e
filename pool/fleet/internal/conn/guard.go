package conn

import (
	"bytes"
	"errors"
	"net"
	"strconv"
	"strings"
)

const (
	// maxReply is twice the largest that we ask for, a page of lessons.
	maxReply = 8 << 20
	// elementCost is about what the library allocates for each element of an array.
	elementCost = 32
	maxLine     = 4096
	maxDepth    = 32
)

var errBadReply = errors.New("a reply is malformed or too large")

// guarded fails a connection on which a reply is too large. The library would
// allocate whatever length a reply announces.
type guarded struct {
	net.Conn
	replies replyMeter
	err     error
}

func (g *guarded) Read(p []byte) (int, error) {
	if g.err != nil {
		return 0, g.err
	}
	n, err := g.Conn.Read(p)
	if g.err = g.replies.scan(p[:n]); g.err != nil {
		return 0, g.err
	}
	return n, err
}

// replyMeter follows the framing of RESP, and adds up the size of each reply.
// The library speaks version 3 to Sentinels, whatever it is told.
type replyMeter struct {
	line    []byte // so far
	payload int    // bytes of a bulk string still to come
	open    []int  // elements still to come in each unfinished array
	size    int
}

func (m *replyMeter) scan(data []byte) error {
	for {
		skip := min(m.payload, len(data))
		m.payload -= skip
		line, rest, complete := bytes.Cut(data[skip:], []byte("\n"))
		if len(m.line)+len(line) > maxLine {
			return errBadReply
		}
		if m.line = append(m.line, line...); !complete {
			return nil
		}
		if !m.element(m.line) {
			return errBadReply
		}
		m.line, data = m.line[:0], rest
	}
}

func (m *replyMeter) element(line []byte) bool {
	line, ok := bytes.CutSuffix(line, []byte("\r"))
	if !ok || len(line) == 0 {
		return false
	}
	if last := len(m.open) - 1; last < 0 {
		m.size = 0
	} else {
		m.open[last]--
	}
	m.size += len(line)
	ok = m.announce(line[0], line[1:]) && m.size <= maxReply && len(m.open) <= maxDepth
	for len(m.open) > 0 && m.open[len(m.open)-1] == 0 {
		m.open = m.open[:len(m.open)-1]
	}
	return ok
}

func (m *replyMeter) announce(kind byte, length []byte) bool {
	if strings.IndexByte("+-:_,#(", kind) >= 0 {
		return true
	}
	n, err := strconv.Atoi(string(length))
	if err != nil || n > maxReply || n < 0 {
		return n == -1
	}
	switch kind {
	case '$', '=', '!':
		m.payload, m.size = n+len("\r\n"), m.size+n
	case '%':
		n *= 2
		fallthrough
	case '*', '~', '>':
		m.open, m.size = append(m.open, n), m.size+n*elementCost
	default:
		return false
	}
	return true
}
