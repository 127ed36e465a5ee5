// Package config reads and checks agent.toml.
package config

import (
	"crypto/x509"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/ipasso/ipasso/internal/conf"
	"github.com/ipasso/ipasso/rpxagent/internal/identity"
	"github.com/ipasso/ipasso/rpxagent/internal/rule"
)

// Config is a checked agent.toml.
type Config struct {
	Login *url.URL
	// Backchannels has at least one address.
	Backchannels []*url.URL
	CAFile       string
	// Roots is what CAFile held at loading. Without that file it is nil, for the system's.
	Roots  *x509.CertPool
	Listen string
	// FastCGIListen and MetricsListen are empty when they are off.
	FastCGIListen, MetricsListen string
	Encoding                     identity.Encoding
	CacheBytes                   int
	// AgentSecret is empty when none is set.
	AgentSecret string
	OutageGrace time.Duration
	Rules       *rule.Set
}

type file struct {
	LoginURL        string        `toml:"login_url"`
	BackchannelURLs []string      `toml:"backchannel_urls"`
	CA              string        `toml:"ca"`
	Listen          string        `toml:"listen"`
	FastCGIListen   string        `toml:"fastcgi_listen"`
	MetricsListen   string        `toml:"metrics_listen"`
	HeaderEncoding  string        `toml:"header_encoding"`
	CacheMB         int64         `toml:"cache_mb"`
	AgentSecretFile string        `toml:"agent_secret_file"`
	OutageGrace     time.Duration `toml:"outage_grace"`
	Rules           []rule.Spec   `toml:"rule"`
}

const maxCacheMB = 2000 // in bytes, this still fits a 32-bit int

// Load reads the file. Its error lists every problem.
func Load(path string) (*Config, error) {
	f := file{Listen: "unix:/run/ipasso/agent.sock", HeaderEncoding: string(identity.UTF8), CacheMB: 64}
	c, err := conf.Load(path, &f)
	if err != nil {
		return nil, err
	}
	cfg := &Config{
		Login:       c.Origin("login_url", f.LoginURL),
		CAFile:      c.Path(f.CA),
		Roots:       c.Roots("ca", f.CA),
		Listen:      c.Listen("listen", f.Listen),
		Encoding:    identity.Encoding(f.HeaderEncoding),
		CacheBytes:  int(f.CacheMB) << 20,
		OutageGrace: f.OutageGrace,
		Rules:       rule.Compile(c, f.Rules),
	}
	for i, raw := range f.BackchannelURLs {
		cfg.Backchannels = append(cfg.Backchannels, c.Origin(conf.Item("backchannel_urls", i), raw))
	}
	if len(cfg.Backchannels) == 0 {
		cfg.Backchannels = []*url.URL{cfg.Login}
	}
	if f.FastCGIListen != "" {
		cfg.FastCGIListen = c.Listen("fastcgi_listen", f.FastCGIListen)
	}
	if f.MetricsListen != "" {
		cfg.MetricsListen = c.Listen("metrics_listen", f.MetricsListen)
	}
	if f.AgentSecretFile != "" {
		cfg.AgentSecret = strings.TrimSpace(c.Secret("agent_secret_file", f.AgentSecretFile))
		if strings.ContainsFunc(cfg.AgentSecret, unicode.IsControl) {
			c.Add("agent_secret_file", f.AgentSecretFile, "the secret travels in a header, so write it on one line")
		}
	}
	c.Between("outage_grace", f.OutageGrace, 0, 12*time.Hour)
	c.OneOf("header_encoding", f.HeaderEncoding, string(identity.UTF8), string(identity.Percent))
	if f.CacheMB < 1 || f.CacheMB > maxCacheMB {
		c.Add("cache_mb", strconv.FormatInt(f.CacheMB, 10), "choose a size from 1 to "+strconv.Itoa(maxCacheMB))
	}
	if err := c.Err(); err != nil {
		return nil, err
	}
	return cfg, nil
}

// SameButForRules reports whether all other settings are equal.
func (c *Config) SameButForRules(other *Config) bool {
	sameURL := func(a, b *url.URL) bool { return a.String() == b.String() }
	return sameURL(c.Login, other.Login) && slices.EqualFunc(c.Backchannels, other.Backchannels, sameURL) &&
		c.CAFile == other.CAFile && c.Listen == other.Listen && c.FastCGIListen == other.FastCGIListen && c.MetricsListen == other.MetricsListen &&
		c.Encoding == other.Encoding && c.CacheBytes == other.CacheBytes && c.AgentSecret == other.AgentSecret && c.OutageGrace == other.OutageGrace
}
