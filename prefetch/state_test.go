package prefetch

import (
	"bytes"
	"testing"

	"github.com/prefetchfs/prefetchfs/predict/bitrate"
)

func TestTheBitrateModelsOutliveTheMount(t *testing.T) {
	var model bitrate.Model
	var viewer bitrate.Viewer
	for n := range 10 {
		model.Observe(&viewer, []int64{1, 2}, bitrate.Request{Rung: n % 2})
	}
	learned, _ := model.MarshalBinary()
	for _, name := range []string{"hls", "dash"} {
		config := Config{Settings: Settings{PoolSize: mib, Predictors: []string{}}, StateDir: t.TempDir()}
		e, _ := start(t, config, kib, 0)
		e.scheduler.mu.Lock()
		err := e.scheduler.models()[name].UnmarshalBinary(learned)
		if e.scheduler.mu.Unlock(); err != nil || e.Close() != nil {
			t.Fatalf("%s was not saved: %v", name, err)
		}
		e, _ = start(t, config, kib, 0)
		if kept, _ := e.scheduler.models()[name].MarshalBinary(); !bytes.Equal(kept, learned) {
			t.Errorf("%s has %d bytes, want the %d that it had learned", name, len(kept), len(learned))
		}
	}
}
