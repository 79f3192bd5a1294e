package fleet

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"iter"
	"math/bits"

	"github.com/cespare/xxhash/v2"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// A block is one Redis string: a mask of the pages that it holds, and then a
// checksum and the bytes of each page, at a fixed place. So hosts that fetch in
// different sizes still share all that they fetch, and fetch nothing extra.
const (
	pageSize = monitor.PageSize
	// blockPages fit in a mask of Lua's, and with their checksums in an allocation of 128 KiB.
	blockPages = 31
	maskSize   = 4
	sumSize    = 8
	recordSize = sumSize + pageSize
)

// Object is one version of a file, by what all hosts agree on.
type Object struct {
	Path                      string
	Size, ModTime, ChangeTime int64
	Inode                     uint64 // 0 where hosts may differ in it
}

func (o Object) digest() []byte {
	sum := sha256.Sum256(fmt.Appendf(nil, "%d %d %d %d %s", o.Size, o.ModTime, o.ChangeTime, o.Inode, o.Path))
	return sum[:16]
}

// pageMask is a set of a block's pages.
type pageMask uint32

func maskOf(first, end int) pageMask { return 1<<end - 1<<first }

// bounds returns the first page and the one after the last.
func (m pageMask) bounds() (first, end int) {
	return bits.TrailingZeros32(uint32(m)), bits.Len32(uint32(m))
}

func (m pageMask) each() iter.Seq[int] {
	return func(yield func(int) bool) {
		for rest := m; rest != 0 && yield(bits.TrailingZeros32(uint32(rest))); {
			rest &= rest - 1
		}
	}
}

// block is the place of up to blockPages pages of an object.
type block struct {
	key  string
	span monitor.Range
	seed uint64
}

func blockAt(prefix string, digest []byte, index, fileSize int64) block {
	key := fmt.Sprintf("%sblock:{%x:%d}", prefix, digest, index) // the braces keep its lease on the same node
	span := monitor.Span(index*blockPages*pageSize, blockPages*pageSize).Intersect(monitor.Span(0, fileSize))
	return block{key, span, xxhash.Sum64String(key)}
}

// keys returns those of the block and its lease.
func (b block) keys() []string { return []string{b.key, b.key + ":lease"} }

// bytesOf returns the part of the file from the first of the pages to the last.
func (b block) bytesOf(pages pageMask) monitor.Range {
	first, end := pages.bounds()
	return monitor.Span(b.span.Start+int64(first)*pageSize, int64(end-first)*pageSize).Intersect(b.span)
}

// pagesOf returns the pages that r touches.
func (b block) pagesOf(r monitor.Range) pageMask {
	if r = r.Intersect(b.span); r.Empty() {
		return 0
	}
	first, end := monitor.Span(r.Start-b.span.Start, r.Len()).Pages()
	return maskOf(int(first), int(end))
}

// recordsOf returns the part of the Redis string from the first of the pages to the last.
func (b block) recordsOf(pages pageMask) monitor.Range {
	first, end := pages.bounds()
	return monitor.Span(int64(maskSize+first*recordSize), b.bytesOf(pages).Len()+int64(end-first)*sumSize)
}

func (b block) storedSize() int64 { return b.recordsOf(b.pagesOf(b.span)).End }

// sum covers the key and the place too, so that no page passes for another.
func (b block) sum(page int, content []byte) uint64 {
	return xxhash.Sum64(content) ^ (b.seed + uint64(page))
}

func (b block) appendRecord(records []byte, page int, content []byte) []byte {
	return append(binary.LittleEndian.AppendUint64(records, b.sum(page, content)), content...)
}

// content returns a page from records that begin with the page first, or nil if it is absent or damaged.
func (b block) content(records []byte, first, page int) []byte {
	start := (page - first) * recordSize
	end := start + sumSize + int(b.bytesOf(1<<page).Len())
	if end > len(records) || binary.LittleEndian.Uint64(records[start:]) != b.sum(page, records[start+sumSize:end]) {
		return nil
	}
	return records[start+sumSize : end]
}

// The scripts take a block and its lease. A lease is the mask of the pages that
// some host is fetching. Keys that hold anything else count as empty.
const (
	readMasks = `
local pages = tonumber(ARGV[1])
local stored = redis.pcall('BITFIELD_RO', KEYS[1], 'GET', 'u31', 0)[1] or 0
local leased = tonumber(redis.pcall('GETRANGE', KEYS[2], 0, 10)) or 0
`
	// claimScript leases those of the pages that are free for ARGV[2] ms. It returns the stored pages and them.
	claimScript = readMasks + `
local mine = bit.band(pages, bit.bnot(bit.bor(stored, leased)))
if mine ~= 0 then redis.call('SET', KEYS[2], bit.bor(leased, mine), 'PX', ARGV[2]) end
return {stored, mine}`

	endLease = `
local rest = bit.band(leased, bit.bnot(pages))
if rest == 0 then redis.call('DEL', KEYS[2]) else redis.call('SET', KEYS[2], rest, 'KEEPTTL') end
return 0`
	releaseScript = readMasks + endLease

	// storeScript takes a size, an offset, records and an expiry in ms. It makes
	// a block at its full size, since Redis doubles a string that grows.
	storeScript = readMasks + `
local size = redis.pcall('STRLEN', KEYS[1])
if size ~= tonumber(ARGV[2]) then
	if size ~= 0 then redis.call('DEL', KEYS[1]) end
	redis.call('SETRANGE', KEYS[1], ARGV[2] - 1, '\0')
	stored = 0
end
redis.call('SETRANGE', KEYS[1], ARGV[3], ARGV[4])
redis.call('BITFIELD', KEYS[1], 'SET', 'u31', 0, bit.bor(stored, pages))
redis.call('PEXPIRE', KEYS[1], ARGV[5])` + endLease
)
