package config

import (
	"strings"
	"time"

	"golang.org/x/net/publicsuffix"

	"github.com/ipasso/ipasso/internal/conf"
	"github.com/ipasso/ipasso/internal/hosts"
)

// Cookie is the [cookie] section.
type Cookie struct {
	Domain       string        `toml:"domain"`
	DataTTL      time.Duration `toml:"data_ttl"`
	RefreshTTL   time.Duration `toml:"refresh_ttl"`
	HandoffHosts []string      `toml:"handoff_hosts"`
	Isolate      bool          `toml:"isolate"`
}

func (c *Cookie) check(ch *conf.Checker, loginHost string) {
	ch.Between("cookie.data_ttl", c.DataTTL, time.Second, time.Hour)
	if c.DataTTL%time.Second != 0 {
		ch.Add("cookie.data_ttl", c.DataTTL.String(), "use whole seconds")
	}
	// Browsers keep no cookie longer than 400 days.
	ch.Between("cookie.refresh_ttl", c.RefreshTTL, max(c.DataTTL, time.Second), 400*24*time.Hour)

	const key = "cookie.domain"
	domain, ok := hosts.Canonical(strings.TrimPrefix(c.Domain, "."))
	suffix, _ := publicsuffix.PublicSuffix(domain)
	switch {
	case c.Domain == "":
		ch.Add(key, "", `is required; write the domain that the login server and the apps share, such as "corp.example"`)
	case !ok || strings.Contains(c.Domain, ":"):
		ch.Add(key, c.Domain, `write a bare domain, such as "corp.example"`)
	case loginHost != "" && !hosts.InDomain(loginHost, domain):
		ch.Add(key, c.Domain, "browsers take cookies from "+loginHost+" only for that name or a domain above it; choose one of those")
	case suffix == domain && domain != loginHost:
		ch.Add(key, c.Domain, "browsers refuse cookies for a top-level or public domain; choose a domain below it")
	}
	c.Domain = domain
	c.checkHandoffHosts(ch)
}

func (c *Cookie) checkHandoffHosts(ch *conf.Checker) {
	const key = "cookie.handoff_hosts"
	for i, written := range c.HandoffHosts {
		name, wild := strings.CutPrefix(written, "*.")
		host, ok := hosts.Canonical(name)
		suffix, _ := publicsuffix.PublicSuffix(host)
		switch {
		case !ok || strings.Contains(name, ":"):
			ch.Add(key, written, `write a host without scheme or port, such as "wiki.partner.example" or "*.lab.example"`)
		case wild && suffix == host:
			ch.Add(key, written, "anyone can have a host in that domain; name your own")
		case hosts.InDomain(host, c.Domain):
			ch.Add(key, written, "it is inside cookie.domain; leave it out, and set cookie.isolate if apps should have cookies of their own")
		}
		if c.HandoffHosts[i] = host; wild {
			c.HandoffHosts[i] = "*." + host
		}
	}
}
