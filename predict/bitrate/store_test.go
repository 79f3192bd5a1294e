package bitrate

import (
	"bytes"
	"testing"
	"time"
)

// play shows the model a viewer that takes three rungs in turn, and returns its guesses after the last request.
func play(m *Model, requests int) (guesses [2]Guess) {
	var v Viewer
	for n := range requests {
		r := Request{Time: time.Unix(int64(n), 0), Rung: n % 3, Number: int64(n), Bytes: 1 << 16, Duration: time.Second}
		guesses = m.Observe(&v, []int64{1e5, 2e5, 3e5}, r)
	}
	return guesses
}

func saved(m *Model) []byte {
	data, _ := m.MarshalBinary()
	return data
}

func TestALoadedModelGuessesAndLearnsAsTheSavedOne(t *testing.T) {
	var taught, loaded Model
	play(&taught, 60)
	if err := loaded.UnmarshalBinary(saved(&taught)); err != nil {
		t.Fatal(err)
	}
	if got, want := play(&loaded, 2), play(&taught, 2); got != want || got[0].Rung != 2 || !bytes.Equal(saved(&loaded), saved(&taught)) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func FuzzSavedModel(f *testing.F) {
	var taught Model
	play(&taught, 3)
	f.Add(saved(&taught))
	f.Add(saved(new(Model)))
	f.Add([]byte("\x01\x00\x00\x00\x00\x00\x00\xc0\x7f\x00\x00\x00\x00")) // NaN
	f.Add([]byte("\x01\x00\x00\x04\x00\x00\x00\x00\x00\x00\x00\x00\x00")) // beyond the table
	f.Fuzz(func(t *testing.T, data []byte) {
		var m Model
		if m.UnmarshalBinary(data) != nil && m.table != nil {
			t.Fatal("a refused model was kept")
		}
		if chance := play(&m, 4)[0].Chance; chance < 1.0/4 || chance > 1 {
			t.Fatalf("the likeliest of three has a chance of %v", chance)
		}
	})
}
