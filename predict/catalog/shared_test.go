package catalog

import (
	"bytes"
	"encoding"
	"testing"

	"github.com/prefetchfs/prefetchfs/predict"
)

type savedModel interface {
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
}

// FuzzLearn checks that no lesson crashes a model, is passed on, or keeps it from being saved.
func FuzzLearn(f *testing.F) {
	for _, fields := range []int{12, 20, 40} {
		f.Add(append(bytes.Repeat([]byte{1}, 1+fields), "file\x00"...))
		f.Add(append(append([]byte{1}, bytes.Repeat([]byte{0xff}, fields)...), "file\x00"...))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for source, name := range Names() {
			model, ok := New(predict.Source(source)).(predict.Shared)
			if !ok {
				continue
			}
			model.Teach()
			if _ = model.Learn(predict.Lesson{Data: data}); len(model.Teach()) > 0 {
				t.Errorf("%s teaches what it was taught", name)
			}
			if saved, ok := model.(savedModel); ok {
				if state, err := saved.MarshalBinary(); err != nil || saved.UnmarshalBinary(state) != nil {
					t.Errorf("%s cannot be saved and loaded", name)
				}
			}
		}
	})
}
