package upstream

import "time"

// Config is one [[upstream]] section.
type Config struct {
	ID               string `toml:"id"`
	Kind             string `toml:"kind"`
	Name             string `toml:"name"`
	Issuer           string `toml:"issuer"`
	ClientID         string `toml:"client_id"`
	ClientSecretFile string `toml:"client_secret_file"`

	AllowGroups       []string `toml:"allow_groups"`
	AllowEmailDomains []string `toml:"allow_email_domains"`
	AllowAll          bool     `toml:"allow_all"`
	// GroupMap names site groups by the provider's groups, and UserMap site users
	// by its subjects.
	GroupMap map[string]string `toml:"group_map"`
	UserMap  map[string]string `toml:"user_map"`

	Recheck  time.Duration `toml:"recheck"`
	MaxStale time.Duration `toml:"max_stale"`
	// TokenGrace is how long personal tokens work after their owner's last session here.
	TokenGrace time.Duration `toml:"token_grace"`
}

// SetDefaults fills in what may be left out.
func (c *Config) SetDefaults() {
	c.Kind, c.Recheck, c.MaxStale, c.TokenGrace = "oidc", 5*time.Minute, 15*time.Minute, 7*24*time.Hour
}
