package report

import (
	"context"

	"github.com/ipasso/ipasso/internal/conf"
)

// Config reports the outcome of loading the config at path.
func Config(path string, err error) Check {
	return Check{Name: "config", Run: func(_ context.Context, r *Report) {
		for _, problem := range conf.Problems(err) {
			r.Fail("config", "%s", problem.Text)
		}
		if err == nil {
			r.OK("config", "%s is valid", path)
		}
	}}
}
