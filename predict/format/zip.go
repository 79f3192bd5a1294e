package format

import (
	"slices"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/trail"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/zip"
)

// These classes are above those of the trails, of which each order has one.
const (
	zipDirectoryClass = 0x1000 + iota
	zipMemberClass
	zipSharedPageClass // the member starts in a page in which a smaller one does too
	zipRestClass
)

const (
	zipTail = 16 << 10
	// A read that opens a member starts this close to it: unzip aligns its reads to 8 KiB.
	zipHeaderReach = 8 << 10
	zipFirstBytes  = 1 << 20
	// zipSkip is how many members of an order a reader may pass unseen.
	zipSkip  = 3
	zipBatch = 256
)

// Zip fetches an archive's directory in one go, then the whole of each member
// that is opened, and the members that come next in the reader's order.
type Zip struct{}

// Traits implements Format.
func (Zip) Traits() Traits { return Traits{Type: monitor.Zip, Footer: true} }

// Hint implements Format.
func (Zip) Hint(file monitor.File) []monitor.Range {
	if !hasExtension(file, ".zip", ".jar", ".war", ".apk", ".whl", ".cbz", ".epub", ".npz", ".docx", ".xlsx", ".pptx") {
		return nil
	}
	return []monitor.Range{tailOf(file, zipTail)}
}

// Recognise implements Format.
func (Zip) Recognise(file monitor.File, sample []byte) Reader {
	if _, found := zip.FindDirectory(sample, file.Size); !found && !zip.IsHead(sample) {
		return nil
	}
	return &zipReader{recent: [2]int{-1, -1}}
}

type zipReader struct {
	wanted    bool // a program has looked for the directory
	directory zip.Directory
	unparsed  *footer // nil until the directory has been found
	members   zip.Members

	recent  [2]int        // the members last opened, the latest first
	current monitor.Range // what has not been offered of the latest
	order   zip.Order
	trail   *trail.Trail[struct{}]
	coming  []int // after the trail's steps
	last    int   // the member that was last added to the trail, or -1 at the end
}

func (z *zipReader) Size() int { return z.members.Size() }

func (z *zipReader) Observe(f *File) error {
	if z.wanted = z.wanted || seeks(f); !z.wanted {
		return nil
	}
	if z.unparsed == nil || !z.unparsed.Empty() {
		return z.parse(f)
	}
	if f.Event.Op == monitor.Read {
		z.read(f, f.Event.Range)
	}
	return nil
}

func (z *zipReader) locate(f *File) error {
	for _, length := range [...]int64{sampleSize, zip.MaxTail} {
		tail := f.Need(tailOf(f.File, length))
		if tail == nil {
			return nil
		}
		if directory, found := zip.FindDirectory(tail, f.Size); found {
			z.directory = directory
			z.unparsed = &footer{Range: monitor.Range{Start: z.directory.Start, End: z.directory.End}}
			return nil
		}
	}
	return zip.ErrDamaged
}

func (z *zipReader) parse(f *File) error {
	if z.unparsed == nil {
		if err := z.locate(f); z.unparsed == nil {
			return err
		}
	}
	z.unparsed.ask(f, zipDirectoryClass)
	for _, length := range [...]int64{footerSlice, zip.MaxEntry} {
		start := z.unparsed.Start
		data := f.Need(z.unparsed.Intersect(monitor.Span(start, length)))
		if data == nil {
			return nil
		}
		if err := z.addEntries(f, data); err != nil || z.unparsed.Start > start {
			return err
		}
	}
	return zip.ErrDamaged
}

func (z *zipReader) addEntries(f *File, data []byte) error {
	for {
		entry, length, err := z.directory.ParseEntry(data)
		if err != nil {
			return err
		}
		if length == 0 {
			break
		}
		z.members.Add(entry)
		data, z.unparsed.Start = data[length:], z.unparsed.Start+int64(length)
	}
	if z.unparsed.Empty() {
		z.members.Finish(z.directory.Start)
	} else {
		f.World.WakeAt(f.File, f.Event.Time)
	}
	return nil
}

// read takes only a jump for the opening of a member, since the kernel's
// readahead runs on into the neighbours of one.
func (z *zipReader) read(f *File, r monitor.Range) {
	i := z.members.Before(min(r.End, r.Start+zipHeaderReach))
	switch {
	case i < 0 || r.Start >= z.directory.Start:
	case i == z.recent[0]:
		z.offerMember(f, f.World.Horizon().StreamBytes, zipRestClass)
	case !jumped(f):
	case z.expects(i):
		if z.order&zip.OneKind == 0 && z.follows(z.order|zip.OneKind, i) && !z.followsAtOnce(i) {
			z.startTrail(f, z.order|zip.OneKind, i)
		}
		z.open(f, i, zipMemberClass)
	case r.Start-z.members.Range(i).Start < 2*usualRead:
		if z.findOrder(f, i); z.members.Before(r.Start) < i-1 {
			z.open(f, i, zipSharedPageClass)
		} else {
			z.open(f, i, zipMemberClass)
		}
	}
}

func (z *zipReader) expects(member int) (found bool) {
	if z.trail != nil {
		_, found = z.trail.Reach(monitor.Span(z.members.Range(member).Start, 1))
	}
	return found
}

func (z *zipReader) open(f *File, member int, class uint16) {
	z.recent, z.current = [2]int{member, z.recent[0]}, z.members.Range(member)
	z.offerMember(f, zipFirstBytes, class)
	z.extend(f)
}

// offerMember keeps a window ahead of the read, in pieces that are worth a fetch.
func (z *zipReader) offerMember(f *File, window int64, class uint16) {
	r := z.current.Intersect(monitor.Span(f.Event.Range.End, window))
	if r.End == z.current.End || r.Len() >= window/4 {
		z.current.Start = offerInPieces(f, r, predict.Prediction{Confidence: 0.85, Class: class})
	}
}

// findOrder starts a trail if the last three members follow each other in some order.
func (z *zipReader) findOrder(f *File, member int) {
	for _, order := range [...]zip.Order{zip.OneKind, 0, zip.ByName | zip.OneKind, zip.ByName} {
		if z.follows(order, member) {
			z.startTrail(f, order, member)
			return
		}
	}
}

func (z *zipReader) follows(order zip.Order, member int) bool {
	m, first, second := &z.members, z.recent[1], z.recent[0]
	if first < 0 || !m.Precedes(order, first, second) || !m.Precedes(order, second, member) {
		return false
	}
	next := m.After(order, first, 2*zipSkip)
	return slices.Contains(next, second) && slices.Contains(next, member)
}

// followsAtOnce reports whether the reader has passed over nothing in the trail's order.
func (z *zipReader) followsAtOnce(member int) bool {
	return slices.Equal(z.members.After(z.order, z.recent[1], 2), []int{z.recent[0], member})
}

func (z *zipReader) startTrail(f *File, order zip.Order, member int) {
	started := trail.New[struct{}](uint16(order), f.Event.Time)
	z.order, z.trail, z.coming, z.last = order, &started, nil, member
}

func (z *zipReader) extend(f *File) {
	if z.trail == nil {
		return
	}
	horizon, ahead := f.World.Horizon(), int64(0)
	for _, step := range z.trail.Steps {
		ahead += step.Range.Len()
	}
	for z.last >= 0 && ahead < horizon.StreamBytes && z.trail.Room(horizon, 1) > 0 {
		if len(z.coming) == 0 {
			z.coming = append(z.members.After(z.order, z.last, zipBatch), -1)
			z.coming = z.coming[:min(len(z.coming), zipBatch)]
		}
		if z.last, z.coming = z.coming[0], z.coming[1:]; z.last >= 0 {
			r := z.members.Range(z.last)
			r.End = min(r.End, r.Start+zipFirstBytes)
			z.trail.Add(r, struct{}{})
			ahead += r.Len()
		}
	}
	z.trail.Offer(f.Event.Time, func(p predict.Prediction) bool {
		p.Reads = readsIn(p.Range)
		return f.Offer(p)
	})
}
