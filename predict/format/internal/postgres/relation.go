package postgres

import (
	"path"
	"strconv"
	"strings"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

// relation is the path of the first segment of a table or an index. The others add ".1", ".2" and so on.
type relation string

// Segment is one file of a relation.
type Segment struct {
	relation relation
	start    int64 // its offset in the relation
}

// SegmentAt describes the file at a path.
func SegmentAt(file string) Segment {
	extension := path.Ext(file)
	if n, err := strconv.ParseUint(strings.TrimPrefix(extension, "."), 10, 15); err == nil && n > 0 {
		return Segment{relation(strings.TrimSuffix(file, extension)), int64(n) * SegmentSize}
	}
	return Segment{relation: relation(file)}
}

// Next returns the file that follows the segment, if that is full.
func (s Segment) Next() monitor.File { return s.relation.fileAt(s.start + SegmentSize) }

func (r relation) fileAt(offset int64) monitor.File {
	name := string(r)
	if offset >= SegmentSize {
		name += "." + strconv.FormatInt(offset/SegmentSize, 10)
	}
	return monitor.FileAt(name, monitor.UnknownSize)
}

// besides reports whether two relations may be a table and its index. With
// tablespaces, only the database's own directory has the same name.
func (r relation) besides(other relation) bool {
	return r != other && path.Base(path.Dir(string(r))) == path.Base(path.Dir(string(other)))
}

func spanOf(block uint32) monitor.Range { return monitor.Span(int64(block)*BlockSize, BlockSize) }

// offer takes a guess at one block, by its offset in the relation.
func (r relation) offer(w predict.World, p predict.Prediction) bool {
	p.File, p.Range = r.fileAt(p.Range.Start), monitor.Span(p.Range.Start%SegmentSize, BlockSize)
	return w.Offer(p)
}

func (r relation) peek(w predict.World, data []byte, block uint32) bool {
	offset := spanOf(block).Start
	return w.Peek(r.fileAt(offset).ID, data, offset%SegmentSize)
}
