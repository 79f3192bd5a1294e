package predict

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// A stored model is a version byte and then the history, oldest first: file,
// offset and length in little-endian. The contexts are learned from it again.
const (
	markovVersion = 1
	storedRequest = 8 + 8 + 4
	maxRequest    = 1 << 30
	maxOffset     = 1 << 62
)

// MarshalBinary implements encoding.BinaryMarshaler.
func (m *Markov) MarshalBinary() ([]byte, error) {
	data := []byte{markovVersion}
	for age := historySize - 1; age >= 0; age-- {
		if r := m.history.at(m.history.latest - position(age)); r != nil && r.length > 0 && r.offset < maxOffset {
			data = binary.LittleEndian.AppendUint64(data, uint64(r.file))
			data = binary.LittleEndian.AppendUint64(data, uint64(r.offset))
			data = binary.LittleEndian.AppendUint32(data, uint32(r.length))
		}
	}
	return data, nil
}

// UnmarshalBinary replaces what the model has learned. After an error it is unchanged.
func (m *Markov) UnmarshalBinary(data []byte) error {
	if len(data) == 0 || data[0] != markovVersion {
		return errors.New("the Markov model has an unknown version")
	}
	if data = data[1:]; len(data)%storedRequest != 0 || len(data) > historySize*storedRequest {
		return fmt.Errorf("the Markov model has an impossible length, %d bytes", len(data))
	}
	loaded := NewMarkov()
	for ; len(data) > 0; data = data[storedRequest:] {
		file := monitor.FileID(binary.LittleEndian.Uint64(data))
		offset, length := binary.LittleEndian.Uint64(data[8:]), binary.LittleEndian.Uint32(data[16:])
		if offset >= maxOffset || length == 0 || length > maxRequest {
			return fmt.Errorf("the Markov model holds an impossible read, of %d bytes at %d", length, offset)
		}
		loaded.learn(loaded.trailOf(file), monitor.Span(int64(offset), int64(length)))
	}
	*m = Markov{history: loaded.history, accuracy: loaded.accuracy}
	return nil
}
