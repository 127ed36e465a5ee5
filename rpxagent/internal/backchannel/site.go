package backchannel

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/ipasso/ipasso/internal/hosts"
	"github.com/ipasso/ipasso/internal/wire"
)

const (
	watchInterval = 15 * time.Second
	retryInterval = time.Second
)

// Site is what the login service says of itself. Watch replaces it, and nothing modifies it.
type Site struct {
	wire.Site
	loginHost string
}

// HandsOff reports whether a canonical host has cookies of its own.
func (s *Site) HandsOff(host string) bool {
	return host != s.loginHost && (hosts.Matches(s.HandoffHosts, host) || (s.Isolate && hosts.InDomain(host, s.CookieDomain)))
}

// Watch keeps the site, the clock and Reachable current until ctx ends.
func (c *Client) Watch(ctx context.Context) {
	for up := false; ; {
		err := c.syncSite(ctx)
		wait := watchInterval
		switch {
		case ctx.Err() != nil:
			return
		case err != nil:
			c.log.Error("cannot use the login server; check login_url, backchannel_urls and ca", "error", err)
			wait = retryInterval
		case !up:
			c.log.Info("reached the login server", "cookie_domain", c.site.Load().CookieDomain)
		}
		up = err == nil
		if !sleep(ctx, wait) {
			return
		}
	}
}

// Reachable reports whether the login server described itself when last asked.
func (c *Client) Reachable() bool { return c.reachable.Load() }

// Site asks the server only if it has never answered. After it succeeds, there is a
// reading of the clock too.
func (c *Client) Site(ctx context.Context) (*Site, error) {
	if c.site.Load() == nil {
		if err := c.syncSite(ctx); err != nil {
			return nil, err
		}
	}
	return c.site.Load(), nil
}

// syncSite shares one call among its callers, and none of them can cancel it.
func (c *Client) syncSite(ctx context.Context) error {
	result := c.siteCalls.DoChan("", func() (any, error) {
		err := c.call(context.WithoutCancel(ctx), question{method: http.MethodGet, target: wire.SitePath}, c.acceptSite)
		c.reachable.Store(err == nil)
		return nil, err
	})
	select {
	case <-ctx.Done():
		return ctx.Err()
	case r := <-result:
		return r.Err
	}
}

func (c *Client) acceptSite(r reply) error {
	var site wire.Site
	if r.status != http.StatusOK || json.Unmarshal(r.body, &site) != nil || site.ServerTime <= 0 {
		return r.unexpected()
	}
	if site.Issuer != c.issuer {
		return fmt.Errorf("the server's url is %q, but login_url is %q; make them the same, and put other addresses in backchannel_urls", site.Issuer, c.issuer)
	}
	if domain, ok := hosts.Canonical(site.CookieDomain); !ok || domain != site.CookieDomain {
		return fmt.Errorf("the server's cookie domain %q is not a host name", site.CookieDomain)
	}
	c.reportSkew(c.observe(site.ServerTime, r.sent))
	loginHost, _ := hosts.Canonical(c.issuer[strings.LastIndexByte(c.issuer, '/')+1:])
	c.site.Store(&Site{site, loginHost})
	return nil
}
