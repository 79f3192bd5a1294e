package logging

import (
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// maxFileSize is where a log file becomes NAME.old, in place of the one before.
const maxFileSize = 1 << 20

// Stderr writes to standard error, which it can move to a file of bounded size.
// Moving the descriptor itself makes the report of a crash go there too.
type Stderr struct {
	mu   sync.Mutex
	path string
}

// MoveTo appends to the file at path from now on.
func (s *Stderr) MoveTo(path string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.open(path)
}

func (s *Stderr) open(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND|unix.O_NOFOLLOW, 0o600)
	if err != nil {
		return err
	}
	defer file.Close()
	s.path = path
	return unix.Dup3(int(file.Fd()), unix.Stderr, 0)
}

func (s *Stderr) Write(line []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.path != "" {
		s.rotateIfFull()
	}
	return os.Stderr.Write(line)
}

func (s *Stderr) rotateIfFull() {
	if info, err := os.Stderr.Stat(); err != nil || info.Size() < maxFileSize {
		return
	}
	if os.Rename(s.path, s.path+".old") != nil || s.open(s.path) != nil {
		_ = os.Stderr.Truncate(0) // the folder has gone, but the bound must hold
	}
}
