package lab

import (
	"fmt"
	"strings"

	"github.com/ipasso/ipasso/internal/lab/proc"
)

// Replica prepares another server of the site, with the same url and master key, on a
// database. The caller starts its Server.
func (s *Site) Replica(t proc.T, database string) *Site {
	t.Helper()
	replica := *s
	replica.Database = database
	replica.configure(t)
	return &replica
}

// Backchannel returns the line of agent.toml that names these servers, in this order.
func Backchannel(servers ...*Site) string {
	urls := make([]string, len(servers))
	for i, server := range servers {
		urls[i] = fmt.Sprintf("%q", server.URL)
	}
	return "backchannel_urls = [" + strings.Join(urls, ", ") + "]\n"
}
