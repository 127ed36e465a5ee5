package systemd

import (
	"context"
	"crypto/tls"
	"errors"
	"io/fs"
	"net"
	"net/http"
)

// Probe returns a Service.Probe that asks this process's own listener for /healthz. Any
// answer will do: a restart cures neither overload nor the outage of another service.
func Probe(own net.Addr, useTLS bool) func(context.Context) error {
	transport := &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, own.Network(), own.String())
		},
		TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, //nolint:gosec // we are the peer, and nothing is sent or believed
	}
	address := "http://localhost/healthz"
	if useTLS {
		address = "https://localhost/healthz"
	}
	return func(ctx context.Context) error {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
		if err != nil {
			return err
		}
		response, err := transport.RoundTrip(request)
		if errors.Is(err, fs.ErrPermission) {
			return nil // a passed socket may be closed to our own user, which is no sign of a hang
		} else if err != nil {
			return err
		}
		return response.Body.Close()
	}
}
