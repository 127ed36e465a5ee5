// Package backchannel is the agent's line to the login server: it fails over
// between its addresses, follows its clock and trades credentials for user data.
package backchannel

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/ipasso/ipasso/cookie"
	"github.com/ipasso/ipasso/internal/wire"
)

const (
	attemptTimeout = 4 * time.Second
	maxBody        = 8 << 20 // tens of thousands of long group names
)

// Client calls one login service.
type Client struct {
	issuer    string
	addresses []*url.URL
	transport http.RoundTripper
	keys      cookie.KeySource
	log       *slog.Logger

	preferred atomic.Int64 // index of the address that answered last
	reachable atomic.Bool
	site      atomic.Pointer[Site]
	clock     atomic.Pointer[reading]
	siteCalls singleflight.Group
}

// New returns a client for the service that browsers know as login, and that
// the agent reaches at addresses. It calls nothing yet.
func New(login *url.URL, addresses []*url.URL, transport http.RoundTripper, log *slog.Logger) *Client {
	c := &Client{issuer: login.String(), addresses: addresses, transport: transport, log: log}
	c.keys = cookie.NewKeys(c.issuer, &http.Client{Transport: keyTransport{c}})
	return c
}

// reply is a whole answer, and when its request left.
type reply struct {
	status int
	body   []byte
	sent   time.Time
}

// call tries each address, starting with the one that worked last, until accept
// takes its reply. It follows no redirect, which could carry a credential away.
func (c *Client) call(ctx context.Context, method, target string, header http.Header, accept func(reply) error) error {
	var failures []error
	first := int(c.preferred.Load())
	for n := range c.addresses {
		i := (first + n) % len(c.addresses)
		address := c.addresses[i].String()
		r, err := c.attempt(ctx, method, address+target, header)
		if err == nil {
			err = accept(r)
		}
		if err == nil {
			if i != first && c.preferred.CompareAndSwap(int64(first), int64(i)) {
				c.log.Warn("changed to another login server", "url", address, "error", errors.Join(failures...))
			}
			return nil
		}
		failures = append(failures, fmt.Errorf("%s %s%s: %w", method, address, target, err))
		if ctx.Err() != nil {
			break
		}
	}
	return errors.Join(failures...)
}

func (c *Client) attempt(ctx context.Context, method, address string, header http.Header) (reply, error) {
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, method, address, nil)
	if err != nil {
		return reply{}, err
	}
	req.Header.Set("Accept", "application/json")
	req.Header.Set("User-Agent", "ipasso-rpxagentd")
	// This is never sent. It lets net/http repeat a POST that met a closed connection.
	req.Header["Idempotency-Key"] = nil
	for name, values := range header {
		req.Header[name] = values
	}
	sent := time.Now()
	resp, err := c.transport.RoundTrip(req)
	if err != nil {
		return reply{}, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxBody+1))
	if err != nil {
		return reply{}, err
	}
	if len(body) > maxBody {
		return reply{}, fmt.Errorf("the answer is larger than %d MiB", maxBody>>20)
	}
	return reply{resp.StatusCode, body, sent}, nil
}

func (r reply) unexpected() error {
	return fmt.Errorf("status %d without a usable answer from an ipasso login server", r.status)
}

// noSuchKey tells the login server's 404 from that of a proxy that has lost its route.
func (r reply) noSuchKey() bool {
	var answer wire.Status
	return r.status == http.StatusNotFound && json.Unmarshal(r.body, &answer) == nil && answer.Error != ""
}

// keyTransport sends the cookie package's requests for keys to whichever address works.
type keyTransport struct{ client *Client }

func (t keyTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	var got reply
	err := t.client.call(req.Context(), req.Method, req.URL.RequestURI(), req.Header, func(r reply) error {
		if r.status != http.StatusOK && (!req.URL.Query().Has("kid") || !r.noSuchKey()) {
			return r.unexpected()
		}
		got = r
		return nil
	})
	if err != nil {
		return nil, err
	}
	return &http.Response{StatusCode: got.status, Header: http.Header{}, Body: io.NopCloser(bytes.NewReader(got.body)), Request: req}, nil
}
