package prefetch

import (
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// spindle is a disk of 125 MB/s, first come first served, with seeks of 8 ms.
type spindle struct {
	mu    sync.Mutex
	free  time.Time
	file  *onSpindle
	at    int64
	seeks int
}

type onSpindle struct{ disk *spindle }

func (f *onSpindle) ReadAt(buffers [][]byte, offset int64) (n int, _ error) {
	for _, buffer := range buffers {
		n += len(buffer)
	}
	d := f.disk
	d.mu.Lock()
	if arrives := time.Now().Add(500 * time.Microsecond); d.free.Before(arrives) {
		d.free = arrives
	}
	if d.file != f || max(offset-d.at, d.at-offset) > 3*mib {
		d.free = d.free.Add(8 * time.Millisecond)
		d.seeks++
	}
	d.file, d.at, d.free = f, offset, d.free.Add(time.Duration(8*n))
	done := d.free
	d.mu.Unlock()
	time.Sleep(time.Until(done))
	return n, nil
}

func TestStreamsOnOneDiskAreServedInLongRuns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const streams, size = 4, 64 * mib
		e, _ := start(t, Config{Settings: Settings{PoolSize: 256 * mib}}, 0, time.Second)
		var disk spindle
		var readers sync.WaitGroup
		for i := range streams {
			f := e.NewFile(fmt.Sprint("film", i), size, &onSpindle{&disk})
			f.Opened(reader, false)
			readers.Go(func() {
				for at, buf := int64(0), make([]byte, 128*kib); at < size; at += int64(len(buf)) {
					if reply, err := f.Read(reader, buf, at); err != nil {
						t.Error(err)
					} else {
						reply.Release()
					}
				}
			})
		}
		if readers.Wait(); disk.seeks > streams*size/(3*mib) {
			t.Fatalf("%d seeks, with %+v", disk.seeks, e.Stats().Backing)
		}
		t.Log(disk.seeks, "seeks")
	})
}
