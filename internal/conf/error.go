package conf

import (
	"errors"
	"strings"
)

// Error is all that is wrong with a config file that could be read.
type Error struct {
	file     string
	problems []Problem
}

func (e *Error) Error() string {
	lines := []string{e.file + " needs correcting:"}
	for _, p := range e.problems {
		lines = append(lines, p.Text)
	}
	return strings.Join(lines, "\n  ")
}

// Problem is one thing that is wrong with a config file.
type Problem struct {
	// Key is empty when the file as a whole cannot be read.
	Key string
	// Text has the key, its value and the fix.
	Text string
}

// Problems splits the error of loading a config.
func Problems(err error) []Problem {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.problems
	} else if err != nil {
		return []Problem{{Text: err.Error()}}
	}
	return nil
}

// Under reports whether the problem is with key, or with something inside it.
func (p Problem) Under(key string) bool {
	rest, ok := strings.CutPrefix(p.Key, key)
	return ok && (rest == "" || rest[0] == '.' || rest[0] == '[')
}
