package nearby

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

// A lesson is a version byte and then news: each a little-endian header and a path.
const (
	newsVersion = 1
	maxUntold   = 64
	longestPath = 900 // so that maxUntold of them fit in a lesson
)

// news is that a client has read a title.
type news struct {
	header newsHeader
	path   string
}

type newsHeader struct {
	Client     uint32 // a hash: other hosts need no user's or program's name
	Opening    monitor.Range
	PathLength uint16
}

func (ps *Peers) tell(client program, t title) {
	if len(t.Path) > longestPath {
		return
	}
	if len(ps.untold) == maxUntold {
		ps.untold = ps.untold[1:]
	}
	hash := uint32(monitor.FileAt(client.name, 0).ID) + client.uid
	ps.untold = append(ps.untold, news{newsHeader{hash, t.opening, uint16(len(t.Path))}, t.Path})
}

// Teach implements predict.Shared.
func (ps *Peers) Teach() []byte {
	if len(ps.untold) == 0 {
		return nil
	}
	lesson := []byte{newsVersion}
	for _, n := range ps.untold {
		lesson, _ = binary.Append(lesson, binary.LittleEndian, n.header) // it fails only for a type of no fixed size
		lesson = append(lesson, n.path...)
	}
	ps.untold = nil
	return lesson
}

// Learn implements predict.Shared.
func (ps *Peers) Learn(lesson predict.Lesson) error {
	in := bytes.NewBuffer(lesson.Data)
	if version, _ := in.ReadByte(); version != newsVersion {
		return errors.New("a lesson on clients has an unknown version")
	}
	for range maxUntold {
		if in.Len() == 0 {
			break
		}
		var h newsHeader
		err := binary.Read(in, binary.LittleEndian, &h)
		path := string(in.Next(int(h.PathLength)))
		if err != nil || len(path) != int(h.PathLength) || len(path) > longestPath || !possibleOpening(h.Opening) {
			return fmt.Errorf("a lesson on clients is damaged: %+v", h)
		}
		ps.peer(peerID{lesson.Host, program{uid: h.Client}}).add(title{monitor.FileAt(path, monitor.UnknownSize), h.Opening})
	}
	return nil
}
