package prefetch

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/prefetchfs/prefetchfs/pool/kv"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/plan"
)

const modelPrefix = "model/"

// state is the models' place in the state folder. A nil state keeps nothing.
type state struct {
	db  *kv.DB
	log *slog.Logger
}

func openState(dir string, log *slog.Logger) (*state, error) {
	if dir == "" {
		return nil, nil
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot use the state folder: %w", err)
	}
	db, err := kv.Open(filepath.Join(dir, "models"), log)
	if errors.Is(err, kv.ErrInUse) {
		return nil, fmt.Errorf("the state folder %q is %w", dir, kv.ErrInUse)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use the state folder %q: %w", dir, err)
	}
	return &state{db, log}, nil
}

func (s *state) load(models map[string]plan.Model) {
	if s == nil {
		return
	}
	for name, model := range models {
		if saved, ok := s.db.Get(modelPrefix + name); ok {
			if err := model.UnmarshalBinary(saved); err != nil {
				s.log.Warn("a saved model is unusable and will be learned again", "model", name, "error", err)
			}
		}
	}
}

func (s *state) save(models map[string]plan.Model) {
	if s == nil {
		return
	}
	for name, model := range models {
		if saved, err := model.MarshalBinary(); err != nil {
			s.log.Warn("cannot save a model", "model", name, "error", err)
		} else {
			s.db.Put(modelPrefix+name, saved)
		}
	}
}

func (s *state) close() error {
	if s == nil {
		return nil
	}
	return s.db.Close()
}
