package report

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/ipasso/ipasso/internal/conf"
)

func TestRunOutlastsACheckThatHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		defer close(release)
		var problems conf.Checker
		problems.Add("url", "", "is required")
		problems.Add("ldap.urls[1]", "x", "write a URL")
		var out strings.Builder
		err := Run(t.Context(), &out,
			Check{"disk", func(context.Context, *Report) { <-release }},
			Check{"peer", func(_ context.Context, r *Report) { r.Warn("peer", "says %s", "a\nok  b\x1b[2J") }},
			Config("a.toml", problems.Err()))
		const want = `FAILURE  disk: the check did not finish in 25s; look for a server or file system that hangs
warning  peer: says a ok  b [2J
FAILURE  config: url: is required
FAILURE  config: ldap.urls[1] = "x": write a URL
`
		if out.String() != want || err == nil || err.Error() != "doctor found 3 failures, 1 warning" {
			t.Errorf("got %v after:\n%s", err, &out)
		}
	})
}
