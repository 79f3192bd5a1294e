package disk

import (
	"bytes"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

const (
	page = 4096
	mib  = 1 << 20
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, dir string, capacity int64) *Tier {
	t.Helper()
	tier, err := Open(dir, capacity, nil)
	check(t, err)
	t.Cleanup(func() { check(t, tier.Close()) })
	check(t, tier.Tidy())
	return tier
}

// A file is an Entry with all of its data.
type file Entry

func newFile(seed byte, size int) file {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return file{File: Key{seed}, FileSize: int64(size), Data: data}
}

func (f file) putPart(t testing.TB, tier *Tier, start, end int64) {
	t.Helper()
	for e := Entry(f); start < end; start += int64(len(e.Data)) {
		e.Offset, e.Data = start, f.Data[start:min(end, BlockAt(start, f.FileSize).End)]
		check(t, tier.Put(e))
	}
}

func (f file) put(t testing.TB, tier *Tier) { t.Helper(); f.putPart(t, tier, 0, f.FileSize) }

// read returns how many bytes came, and fails unless they are right.
func (f file) read(t testing.TB, tier *Tier, start, end int64) int64 {
	t.Helper()
	got := make([]byte, end-start)
	n := tier.Read(f.File, start, [][]byte{got[:len(got)/3], got[len(got)/3:]})
	if !bytes.Equal(got[:n], f.Data[start:start+n]) {
		t.Fatalf("wrong bytes from %d", start)
	}
	return n
}

func (f file) held(t testing.TB, tier *Tier) (bytes int64) {
	t.Helper()
	for at := int64(0); at < f.FileSize; at += BlockSize {
		bytes += f.read(t, tier, at, BlockAt(at, f.FileSize).End)
	}
	return bytes
}

func (f file) wantHeld(t testing.TB, tier *Tier, want int64) {
	t.Helper()
	if got := f.held(t, tier); got != want {
		t.Fatalf("the tier holds %d bytes of file %d, want %d", got, f.File[0], want)
	}
}

func dataBytes(t testing.TB, tier *Tier) (bytes int64) {
	t.Helper()
	entries, _ := os.ReadDir(tier.dataDir())
	for _, entry := range entries {
		info, err := entry.Info()
		check(t, err)
		bytes += info.Size()
	}
	return bytes
}

func TestCopiesShareTheirBytesHoweverTheyWereRead(t *testing.T) {
	tier, original := open(t, t.TempDir(), 16*mib), newFile(1, mib+10)
	for at := int64(0); at < original.FileSize; at += 5 * page {
		original.putPart(t, tier, at, min(at+5*page, original.FileSize))
	}
	before, duplicate := dataBytes(t, tier), original
	duplicate.File = Key{2}
	duplicate.put(t, tier)
	duplicate.wantHeld(t, tier, mib+10)
	if after := dataBytes(t, tier); after != before {
		t.Fatalf("the copy took %d bytes", after-before)
	}
}

func TestAPageCostsAPage(t *testing.T) {
	tier, f := open(t, t.TempDir(), mib), newFile(1, mib)
	f.putPart(t, tier, 3*page, 4*page)
	f.putPart(t, tier, 4*page, 5*page)
	if got, size := f.read(t, tier, 3*page, 9*page), dataBytes(t, tier); got != 2*page || size != 2*page {
		t.Fatalf("read %d bytes from a tier of %d", got, size)
	}
}

func TestDamageIsAMissUntilTheNextPut(t *testing.T) {
	for name, damage := range map[string]func(path string) error{
		"overwritten": func(path string) error { return os.WriteFile(path, make([]byte, BlockSize), 0o600) },
		"cut short":   func(path string) error { return os.Truncate(path, 100) },
		"deleted":     func(path string) error { return os.RemoveAll(filepath.Dir(path)) },
	} {
		t.Run(name, func(t *testing.T) {
			tier, f := open(t, t.TempDir(), 4*mib), newFile(1, BlockSize)
			f.put(t, tier)
			check(t, damage(tier.pathOf(1)))
			f.wantHeld(t, tier, 0)
			f.put(t, tier)
			f.wantHeld(t, tier, BlockSize)
			if got := tier.Usage().Damaged; got != 1 {
				t.Fatalf("%d pieces counted as damaged", got)
			}
		})
	}
}

func TestAPassLeavesFavouredProvenAndAllottedData(t *testing.T) {
	tier := open(t, t.TempDir(), 8*mib)
	tier.Shape([Classes]int64{0: 5 * mib, 1: 2 * mib})
	favoured, proven, allotted, plain := newFile(1, mib), newFile(2, mib), newFile(3, mib), newFile(4, mib)
	favoured.Favoured, allotted.Class = true, 1
	for _, f := range []file{favoured, proven, allotted, plain} {
		f.put(t, tier)
	}
	proven.wantHeld(t, tier, mib)
	newFile(5, 40*mib).put(t, tier)
	for _, f := range []file{favoured, proven, allotted} {
		f.wantHeld(t, tier, mib)
	}
	plain.wantHeld(t, tier, 0)
}

func TestReopeningTidiesUp(t *testing.T) {
	dir, f := t.TempDir(), newFile(1, 4*mib)
	tier := open(t, dir, 8*mib)
	f.put(t, tier)
	check(t, tier.Close())
	check(t, os.CopyFS(filepath.Join(dir, "v0/db"), os.DirFS(filepath.Join(tier.dir, "db"))))
	strays := []string{filepath.Join(dir, "v0/other"), tier.pathOf(999)}
	for _, path := range strays {
		check(t, os.WriteFile(path, nil, 0o600))
	}
	tier = open(t, dir, 2*mib)
	if held, size := f.held(t, tier), dataBytes(t, tier); held < mib || size > 2*mib {
		t.Fatalf("%d bytes held in files of %d", held, size)
	}
	for _, path := range strays {
		if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
			t.Fatalf("%s is still there", path)
		}
	}
}

// The state folder is the user's choice, and may have had a "disk" in it before.
func TestTidyLeavesWhatIsNotATier(t *testing.T) {
	dir, theirs := t.TempDir(), []string{"notes", "videos/db/MANIFEST-1", "v2/db/draft"}
	for _, name := range theirs {
		check(t, os.MkdirAll(filepath.Join(dir, filepath.Dir(name)), 0o700))
		check(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
	}
	open(t, dir, mib)
	for _, name := range theirs {
		_, err := os.Stat(filepath.Join(dir, name))
		check(t, err)
	}
}

// Each read is checked, the files stay within the bound, and the index ends as empty as it began.
func TestRandomUseIsRightBoundedAndLeavesNothingBehind(t *testing.T) {
	random, dir := rand.New(rand.NewPCG(1, 1)), t.TempDir()
	tier := open(t, dir, 2*mib)
	files := []file{newFile(1, mib+1), newFile(2, mib), newFile(3, 100), newFile(2, mib), {File: Key{5}, FileSize: mib, Data: make([]byte, mib)}}
	files[3].File, files[3].Class, files[0].Favoured = Key{4}, 7, true
	hits := int64(0)
	for step := range 3000 {
		f := files[random.IntN(len(files))]
		start := random.Int64N(f.FileSize) / page * page
		end := min(start+page<<random.IntN(7), f.FileSize)
		switch {
		case step%1000 == 999:
			check(t, tier.Close())
			tier = open(t, dir, 2*mib)
		case step%2 == 0:
			f.putPart(t, tier, start, end)
		default:
			hits += f.read(t, tier, start, end)
		}
		if size, used := dataBytes(t, tier), tier.Usage().Used; size > used || used > 2*mib {
			t.Fatalf("step %d: files of %d bytes, counted as %d", step, size, used)
		}
	}
	if hits < 10*mib {
		t.Fatalf("only %d bytes were hits", hits)
	}
	for s := tier.segments.takeVictim(); s != nil; s = tier.segments.takeVictim() {
		check(t, tier.reclaim(s))
	}
	tier.index.db.Scan("", func(key string, _ []byte) { t.Errorf("the index still has %q", key) })
}

func FuzzDecodePieces(f *testing.F) {
	f.Add(encodePieces([]piece{{Length: page}, {Start: page, Length: 1, Place: place{1, 2}}}))
	f.Fuzz(func(t *testing.T, b []byte) {
		pieces := decodePieces(b)
		if !bytes.HasPrefix(b, encodePieces(pieces)) || slices.ContainsFunc(pieces, func(p piece) bool { return p.span().End > BlockSize }) {
			t.Fatalf("decoded %v", pieces)
		}
	})
}

func BenchmarkPut(b *testing.B) {
	tier, f := open(b, b.TempDir(), 256*mib), newFile(1, BlockSize)
	e, source := Entry(f), rand.NewChaCha8([32]byte{})
	e.FileSize = 1 << 50
	b.SetBytes(BlockSize)
	for ; b.Loop(); e.Offset += BlockSize {
		_, _ = source.Read(e.Data[:16])
		check(b, tier.Put(e))
	}
}

func BenchmarkRead(b *testing.B) {
	tier, f := open(b, b.TempDir(), 256*mib), newFile(1, 64*mib)
	f.put(b, tier)
	buffers := [][]byte{make([]byte, BlockSize)}
	b.SetBytes(BlockSize)
	for at := int64(0); b.Loop(); at = (at + BlockSize) % f.FileSize {
		tier.Read(f.File, at, buffers)
	}
}

// BenchmarkOpenFull opens a tier with the segments of 1 TiB. Open reads no other table of the index.
func BenchmarkOpenFull(b *testing.B) {
	dir := b.TempDir()
	tier := open(b, dir, 1<<40)
	check(b, os.MkdirAll(tier.dataDir(), 0o700))
	for id := range segmentID(1 << 40 / largestSegment) {
		tier.index.setSegment(&segment{id: id, length: largestSegment})
		check(b, os.WriteFile(tier.pathOf(id), nil, 0o600))
	}
	check(b, tier.Close())
	for b.Loop() {
		tier, err := Open(dir, 1<<40, nil)
		check(b, err)
		check(b, tier.Close())
	}
}
