package format

import (
	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/postgres"
)

// postgresSegmentClass is above the classes of package postgres.
const postgresSegmentClass = 0x2000

// Postgres follows B-tree indexes to their sibling leaves and to the heap blocks
// that they name, and a relation into its next segment.
type Postgres struct{ cluster postgres.Cluster }

// Traits implements Format.
func (*Postgres) Traits() Traits {
	return Traits{Type: monitor.Postgres, PageSize: postgres.BlockSize, FirstRead: true}
}

// Hint has nothing to say: a backend may start anywhere.
func (*Postgres) Hint(monitor.File) []monitor.Range { return nil }

// Recognise implements Format.
func (p *Postgres) Recognise(file monitor.File, page []byte) Reader {
	if !postgres.IsPage(page) {
		return nil
	}
	return &postgresReader{cluster: &p.cluster, segment: postgres.SegmentAt(file.Path), index: postgres.IsBTree(page)}
}

// postgresReader holds next to nothing, since scans lead from file to file.
type postgresReader struct {
	cluster *postgres.Cluster
	segment postgres.Segment
	index   bool
	next    int64 // bytes of the next segment that have been offered
}

func (r *postgresReader) Size() int { return 0 }

// Revise goes on: a block that is written keeps its kind.
func (r *postgresReader) Revise(f *File, changed monitor.Range) bool {
	r.cluster.Revise(r.segment, changed)
	return f.Size > 0
}

func (r *postgresReader) Observe(f *File) error {
	r.cluster.Observe(r.segment, r.index, f.Event, f.World)
	if a := f.World.Activity(); a != nil && f.Event.Op == monitor.Read && f.Size == postgres.SegmentSize {
		r.crossSegment(f, a.Stream)
	}
	return nil
}

// crossSegment gives the next segment the part of a stream's window that this one has no room for.
func (r *postgresReader) crossSegment(f *File, s *monitor.Stream) {
	if s == nil || s.Pattern != monitor.Sequential {
		return
	}
	window, left := min(f.World.Horizon().StreamBytes, 4*s.Bytes), f.Size-s.Run.End
	if left >= window {
		r.next = 0
		return
	}
	piece := monitor.Range{Start: r.next, End: (window - left) / postgres.BlockSize * postgres.BlockSize}
	if piece.Len() >= window/8 && f.World.Offer(predict.Prediction{
		File: r.segment.Next(), Range: piece, In: timeToRead(s, f.Event.Time, left+piece.Start),
		Confidence: 0.9, Reads: readsIn(piece), Class: postgresSegmentClass,
	}) {
		r.next = piece.End
	}
}
