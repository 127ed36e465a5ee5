package report

import (
	"context"
	"strings"
)

// Problem is one thing that is wrong with a config file.
type Problem struct {
	// Key is empty when the file as a whole cannot be read.
	Key string
	// Text has the key, its value and the fix.
	Text string
}

// Problems splits the error of loading a config, which has a heading and then an
// indented line for each key.
func Problems(err error) []Problem {
	if err == nil {
		return nil
	}
	lines := strings.Split(err.Error(), "\n  ")
	if len(lines) == 1 {
		return []Problem{{Text: lines[0]}}
	}
	var problems []Problem
	for _, line := range lines[1:] {
		key, _, _ := strings.Cut(line, " ")
		problems = append(problems, Problem{strings.TrimSuffix(key, ":"), line})
	}
	return problems
}

// Under reports whether the problem is with key, or with something inside it.
func (p Problem) Under(key string) bool {
	rest, ok := strings.CutPrefix(p.Key, key)
	return ok && (rest == "" || rest[0] == '.' || rest[0] == '[')
}

// Config reports the outcome of loading the config at path.
func Config(path string, err error) Check {
	return Check{Name: "config", Run: func(_ context.Context, r *Report) {
		for _, problem := range Problems(err) {
			r.Fail("config", "%s", problem.Text)
		}
		if err == nil {
			r.OK("config", "%s is valid", path)
		}
	}}
}
