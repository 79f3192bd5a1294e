package backing

import "golang.org/x/sys/unix"

const (
	// readPiece is the most that one WILLNEED is sure to start: the kernel cuts
	// it to the store's readahead, which is 128 KiB unless someone raised it.
	readPiece = 128 << 10
	maxIovecs = 1024
)

// ReadAt fills the buffers in turn from offset, and stops short only at the end
// of the file. All the pieces are asked for before the first is waited for, so
// the call costs one round trip. It leaves no copy in the store's page cache.
func (f *File) ReadAt(buffers [][]byte, offset int64) (int, error) {
	length := lengthOf(buffers)
	if length == 0 {
		return 0, nil
	}
	if length > readPiece {
		for at := int64(0); at < length; at += readPiece {
			f.advise(offset+at, min(readPiece, length-at), unix.FADV_WILLNEED)
		}
	}
	defer f.advise(offset, length, unix.FADV_DONTNEED)
	return f.fill(buffers, offset)
}

// ReadLocalAt is ReadAt that leaves in the page cache what it finds there, since other programs may be using it.
func (f *File) ReadLocalAt(buffers [][]byte, offset int64) (int, error) {
	if f.Cached(offset, lengthOf(buffers)) {
		return f.fill(buffers, offset)
	}
	return f.ReadAt(buffers, offset)
}

// Cached reports whether the page cache holds all of a range. Before Linux 6.5 it cannot tell, and says no.
func (f *File) Cached(offset, length int64) bool {
	var stat unix.Cachestat_t
	page := int64(unix.Getpagesize())
	return length > 0 && unix.Cachestat(uint(f.fd), &unix.CachestatRange{Off: uint64(offset), Len: uint64(length)}, &stat, 0) == nil &&
		int64(stat.Cache) > (offset+length-1)/page-offset/page
}

// Descriptor is valid until f is released.
func (f *File) Descriptor() uintptr { return uintptr(f.fd) }

func lengthOf(buffers [][]byte) (length int64) {
	for _, buffer := range buffers {
		length += int64(len(buffer))
	}
	return length
}

func (f *File) fill(buffers [][]byte, offset int64) (total int, err error) {
	for len(buffers) > 0 {
		n, err := retryValue(func() (int, error) {
			return unix.Preadv(f.fd, buffers[:min(len(buffers), maxIovecs)], offset+int64(total))
		})
		if err != nil || n == 0 {
			return total, err
		}
		total += n
		buffers = skip(buffers, n)
	}
	return total, nil
}

// skip returns what follows the first n bytes, and leaves buffers as it is.
func skip(buffers [][]byte, n int) [][]byte {
	for len(buffers) > 0 && n >= len(buffers[0]) {
		n -= len(buffers[0])
		buffers = buffers[1:]
	}
	if n == 0 {
		return buffers
	}
	return append([][]byte{buffers[0][n:]}, buffers[1:]...)
}

// DropCache empties the store's page cache of the file, which may predate a change.
func (f *File) DropCache() { f.advise(0, 0, unix.FADV_DONTNEED) }

// disableReadahead stops the store from adding its guesses to ours.
func (f *File) disableReadahead() { f.advise(0, 0, unix.FADV_RANDOM) }

func (f *File) advise(offset, length int64, advice int) {
	_ = unix.Fadvise(f.fd, offset, length, advice) // advice that is refused costs only speed
}
