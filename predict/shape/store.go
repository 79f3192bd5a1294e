package shape

import (
	"bytes"
	"encoding/gob"
	"errors"
	"math"
)

const formatVersion = 1

// MarshalBinary returns all that the shaper has learned.
func (s *Shaper) MarshalBinary() ([]byte, error) {
	out := bytes.NewBuffer([]byte{formatVersion})
	err := gob.NewEncoder(out).Encode(s.sorted())
	return out.Bytes(), err
}

// UnmarshalBinary replaces what the shaper has learned, unless it fails.
func (s *Shaper) UnmarshalBinary(data []byte) error {
	if len(data) == 0 || data[0] != formatVersion {
		return errors.New("unknown format")
	}
	var saved []*source
	if err := gob.NewDecoder(bytes.NewReader(data[1:])).Decode(&saved); err != nil {
		return err
	}
	sources, extents := map[sourceID]*source{}, 0
	for _, src := range saved {
		extents += len(src.Extents)
		if !src.valid() || sources[src.ID] != nil || len(sources) == maxSources || extents > maxExtents {
			return errors.New("a value is out of range")
		}
		if sources[src.ID] = src; src.Extents == nil {
			src.Extents = map[extentID]*extent{}
		}
	}
	*s = Shaper{host: s.host, room: s.room, sources: sources, extents: extents}
	return nil
}

func (src *source) valid() bool {
	for id, x := range src.Extents {
		if x == nil || id.Index < 0 || id.Index >= math.MaxInt64/extentSize {
			return false
		}
	}
	return src.Class < Classes && src.Volume.valid() && src.Reread.valid()
}

func (s *series) valid() bool {
	for _, bytes := range s.Bytes {
		if inRange := bytes >= 0 && bytes < 1<<50; !inRange { // NaN is not
			return false
		}
	}
	return true
}
