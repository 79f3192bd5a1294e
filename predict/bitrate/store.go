package bitrate

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"
)

// A stored model is a version byte and then each weight in use: its slot, value
// and squared gradients, in little-endian. A change of the features needs a new version.
const (
	formatVersion = 1
	storedWeight  = 4 + 4 + 4
	// absurd is far beyond what learning reaches, and keeps every sum finite.
	absurd = 1e9
)

var errDamaged = errors.New("the bitrate model is damaged, or of another version")

// MarshalBinary returns what has been learned, in 3 MiB at most.
func (m *Model) MarshalBinary() ([]byte, error) {
	data := []byte{formatVersion}
	if m.table == nil {
		return data, nil
	}
	for slot, w := range m.table {
		if w != (weight{}) {
			data = binary.LittleEndian.AppendUint32(data, uint32(slot))
			data = binary.LittleEndian.AppendUint32(data, math.Float32bits(w.value))
			data = binary.LittleEndian.AppendUint32(data, math.Float32bits(w.squaredGradients))
		}
	}
	return data, nil
}

// UnmarshalBinary replaces what the model has learned. After an error it is unchanged.
func (m *Model) UnmarshalBinary(data []byte) error {
	if len(data) == 0 || data[0] != formatVersion || len(data[1:])%storedWeight != 0 {
		return errDamaged
	}
	var loaded Model
	for stored := range slices.Chunk(data[1:], storedWeight) {
		slot, w := binary.LittleEndian.Uint32(stored), weight{floatAt(stored[4:]), floatAt(stored[8:])}
		if slot >= 1<<tableBits || !w.possible() {
			return errDamaged
		}
		loaded.allocate()
		loaded.table[slot] = w
	}
	*m = loaded
	return nil
}

func floatAt(data []byte) float32 { return math.Float32frombits(binary.LittleEndian.Uint32(data)) }

// possible is false for NaN.
func (w weight) possible() bool {
	return w.value > -absurd && w.value < absurd && w.squaredGradients >= 0 && w.squaredGradients < absurd
}
