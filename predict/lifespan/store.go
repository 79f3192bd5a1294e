package lifespan

import (
	"encoding/binary"
	"errors"
	"slices"
)

// The saved form is a header, and then each folder in use. Records are not
// saved: an entry's timestamps and its groups give it a good start.
const formatVersion = 1

type savedHeader struct {
	Version uint8
	Kinds   [kindSlots]fading
}

type savedFolder struct {
	Slot   uint16
	Folder folder
}

var errDamaged = errors.New("the lifespans are damaged, or of another version")

// MarshalBinary returns what has been learned of types and directories, in about half a MiB at most.
func (m *Model) MarshalBinary() ([]byte, error) {
	header, folders := m.snapshot()
	data, err := binary.Append(nil, binary.LittleEndian, &header)
	if err != nil {
		return nil, err
	}
	return binary.Append(data, binary.LittleEndian, folders)
}

func (m *Model) snapshot() (header savedHeader, folders []savedFolder) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for slot, f := range &m.folders {
		if f != nil {
			folders = append(folders, savedFolder{uint16(slot), *f})
		}
	}
	return savedHeader{formatVersion, m.kinds}, folders
}

// UnmarshalBinary changes nothing if it fails.
func (m *Model) UnmarshalBinary(data []byte) error {
	var header savedHeader
	n, err := binary.Decode(data, binary.LittleEndian, &header)
	size := binary.Size(savedFolder{})
	if err != nil || !header.sound() || (len(data)-n)%size != 0 {
		return errDamaged
	}
	var folders [folderSlots]*folder
	for chunk := range slices.Chunk(data[n:], size) {
		saved := new(savedFolder)
		if _, err := binary.Decode(chunk, binary.LittleEndian, saved); err != nil || !saved.sound() {
			return errDamaged
		}
		folders[saved.Slot] = &saved.Folder
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.kinds, m.folders = header.Kinds, folders
	return nil
}

func (h *savedHeader) sound() bool {
	return h.Version == formatVersion && !slices.ContainsFunc(h.Kinds[:], func(f fading) bool { return f.All.absurd() })
}

func (s *savedFolder) sound() bool {
	f := &s.Folder
	return s.Slot < folderSlots && !slices.ContainsFunc(slices.Concat(f.Hours[:], f.Days[:], []tally{f.Total.All}), tally.absurd)
}

func (t tally) absurd() bool {
	const limit = 1e18
	inRange := t.Changes >= 0 && t.Changes < limit && t.Seconds >= 0 && t.Seconds < limit // false for NaN
	return !inRange
}
