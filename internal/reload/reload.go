// Package reload keeps a value that was parsed from files current as they change.
package reload

import (
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"sync"
)

// Value is what load made of some files when they were last readable.
type Value[T any] struct {
	paths []string
	load  func() (T, error)
	log   *slog.Logger

	mu    sync.Mutex
	seen  []os.FileInfo
	value T
	// unreadable means that the last load could not open or read a file. The cure,
	// such as a new owner, need not change what stat shows.
	unreadable bool
}

// New calls load, and fails if it does.
func New[T any](log *slog.Logger, load func() (T, error), paths ...string) (*Value[T], error) {
	v := &Value[T]{paths: paths, load: load, log: log}
	v.seen = v.stat()
	var err error
	if v.value, err = load(); err != nil {
		return nil, err
	}
	return v, nil
}

// Get returns the value, loading it again if a file changed. A file that no
// longer loads, half written perhaps, is logged once and the old value stays.
// Each call costs a stat per file.
func (v *Value[T]) Get() T {
	v.mu.Lock()
	defer v.mu.Unlock()
	now := v.stat()
	changed := !slices.EqualFunc(now, v.seen, unchanged)
	if !changed && !v.unreadable {
		return v.value
	}
	v.seen = now
	value, err := v.load()
	_, v.unreadable = errors.AsType[*fs.PathError](err)
	if err != nil {
		if changed {
			v.log.Error("a changed file does not load; its last good content stays in use", "files", v.paths, "error", err)
		}
		return v.value
	}
	v.log.Info("reloaded", "files", v.paths)
	v.value = value
	return value
}

func (v *Value[T]) stat() []os.FileInfo {
	infos := make([]os.FileInfo, len(v.paths))
	for i, path := range v.paths {
		infos[i], _ = os.Stat(path) // a missing file is nil here, and load reports it
	}
	return infos
}

func unchanged(a, b os.FileInfo) bool {
	if a == nil || b == nil {
		return a == nil && b == nil
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.Mode() == b.Mode() && a.ModTime().Equal(b.ModTime())
}
