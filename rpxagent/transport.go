package rpxagent

import (
	"log/slog"
	"net/http"

	"github.com/ipasso/ipasso/internal/hosts"
	"github.com/ipasso/ipasso/internal/pemfile"
	"github.com/ipasso/ipasso/internal/reload"
)

// transport trusts what the ca file holds now. A change starts a new pool of connections,
// so that none that was verified against the old file takes another request.
type transport struct {
	current *reload.Value[*http.Transport]
}

// newTransport takes the system's roots if caFile is empty.
func newTransport(caFile string, log *slog.Logger) (transport, error) {
	if caFile == "" {
		current, err := reload.New(log, func() (*http.Transport, error) { return hosts.Transport(nil), nil })
		return transport{current}, err
	}
	current, err := reload.New(log, func() (*http.Transport, error) {
		roots, err := pemfile.Pool(caFile)
		return hosts.Transport(roots), err
	}, caFile)
	return transport{current}, err
}

func (t transport) RoundTrip(r *http.Request) (*http.Response, error) {
	return t.current.Get().RoundTrip(r)
}

func (t transport) close() { t.current.Get().CloseIdleConnections() }
