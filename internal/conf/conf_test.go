package conf_test

import (
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/ipasso/ipasso/internal/conf"
)

type config struct {
	URL     string          `toml:"url"`
	TTL     time.Duration   `toml:"ttl"`
	Port    uint16          `toml:"port"`
	Enabled bool            `toml:"enabled"`
	Groups  []string        `toml:"groups"`
	LDAP    *ldap           `toml:"ldap"`
	Rules   []rule          `toml:"rule"`
	Scopes  map[string]rule `toml:"scopes"`
	Bare    *struct{}       `toml:"bare"`
	Derived string          `toml:"-"`
}

type ldap struct {
	Flavor       string `toml:"flavor"`
	PasswordFile string `toml:"password_file"`
}

func (l *ldap) SetDefaults() { l.Flavor = "freeipa" }

type rule struct {
	Host string `toml:"host"`
}

func write(t *testing.T, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func load(t *testing.T, text string) (config, *conf.Checker) {
	t.Helper()
	var cfg config
	c, err := conf.Load(write(t, filepath.Join(t.TempDir(), "a.toml"), text), &cfg)
	if err != nil {
		t.Fatal(err)
	}
	return cfg, c
}

// expectProblems wants one line for each problem, starting as given.
func expectProblems(t *testing.T, c *conf.Checker, want ...string) {
	t.Helper()
	err := c.Err()
	if err == nil {
		t.Fatal("no problems")
	}
	lines := strings.Split(err.Error(), "\n  ")
	if len(lines) != len(want)+1 || !strings.HasSuffix(lines[0], "a.toml needs correcting:") {
		t.Fatalf("want %d problems, got %v", len(want), err)
	}
	for i, line := range lines[1:] {
		if !strings.HasPrefix(line, want[i]) {
			t.Errorf("got  %s\nwant %s", line, want[i])
		}
	}
}

func TestLoad(t *testing.T) {
	got, c := load(t, "\ufeff"+strings.ReplaceAll(`url = "https://a.example"
ttl = "1h30m"
port = 389
enabled = true
groups = ["büro"]
[ldap]
[[rule]]
host = "a"
[[rule]]
[scopes."read:data"]
host = "b"
`, "\n", "\r\n"))
	want := config{
		URL: "https://a.example", TTL: 90 * time.Minute, Port: 389, Enabled: true, Groups: []string{"büro"},
		LDAP: &ldap{Flavor: "freeipa"}, Rules: []rule{{"a"}, {}}, Scopes: map[string]rule{"read:data": {"b"}},
	}
	if err := c.Err(); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestAllProblemsAtOnceAndEachOnce(t *testing.T) {
	cfg, c := load(t, `
"-" = "x"
URL = "x"
url = 1
ttl = 10
port = 65536
enabled = "yes"
groups = ["a", 2]
bare = {a = 1}
ldap = "on"
scopes = {a = {hots = "x"}}
[rule]
`)
	c.Origin("url", cfg.URL)
	c.Between("ttl", cfg.TTL, time.Second, time.Hour)
	expectProblems(t, c,
		`- = "x": unknown key; the keys here are bare, enabled,`,
		`URL = "x": unknown key; did you mean url?`,
		`bare.a = "1": unknown key`,
		`enabled = "yes": write true or false`,
		`groups[2] = "2": write text in quotes`,
		`ldap = "on": this is a section; start it with [ldap]`,
		`port = "65536": the number is out of range`,
		`rule: start each one with double brackets: [[rule]]`,
		`scopes."a".hots = "x": unknown key; did you mean host?`,
		`ttl = "10": write a time in quotes with a unit`,
		`url = "1": write text in quotes`,
	)
}

func TestProblemsKeepSecretsOut(t *testing.T) {
	_, c := load(t, `
database = "postgres://sso:hunter2@db/sso"
extra = {password = "hunter2"}
ldap = {password = "hunter2"}
`)
	c.Origin("a", "https://sso:hunter2@a.example")
	c.Origin("b", "https://sso:hunter2%#@hunter2@a.example")
	expectProblems(t, c,
		`database = "postgres://sso:xxxxx@db/sso": `, "extra: ",
		"ldap.password: unknown key; put the value in a file and name that with password_file",
		`a = "https://sso:xxxxx@a.example": `, `b = "https://sso:xxxxx@a.example": `)
	if strings.Contains(c.Err().Error(), "hunter2") {
		t.Error(c.Err())
	}
}

func TestUnusableFiles(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.toml")
	if _, err := conf.Load(path, new(config)); err == nil || !strings.Contains(err.Error(), "--config") {
		t.Errorf("a missing file: %v", err)
	}
	for line, hint := range map[string]string{
		"url = “x”": "curly quotes", "url =\u00a0'x'": "non-breaking space", `url = "CORP\joe"`: "single quotes", "url = '\xf6'": "UTF-8",
	} {
		_, err := conf.Load(write(t, path, "# first\n"+line+"\n"), new(config))
		if err == nil || !strings.Contains(err.Error(), "line 2") || !strings.Contains(err.Error(), hint) {
			t.Errorf("%q: got %v", line, err)
		}
	}
}

func TestPathsStartAtTheConfigsFolder(t *testing.T) {
	dir := t.TempDir()
	write(t, filepath.Join(dir, "secret"), "hunter2\r\n")
	c, err := conf.Load(write(t, filepath.Join(dir, "a.toml"), ""), new(config))
	if err != nil {
		t.Fatal(err)
	}
	got := []string{c.Path(""), c.Path("/a"), c.Path("a"), c.Listen("l", "unix:a"), c.Listen("l", ":80"), c.Secret("s", "secret")}
	want := []string{"", "/a", dir + "/a", "unix:" + dir + "/a", ":80", "hunter2"}
	if !reflect.DeepEqual(got, want) || c.Roots("ca", "") != nil || c.Err() != nil {
		t.Errorf("got %q, %v", got, c.Err())
	}
}

func TestChecks(t *testing.T) {
	_, c := load(t, "")
	c.Between("least", time.Second, time.Second, time.Hour)
	c.Between("most", time.Hour, time.Second, time.Hour)
	c.OneOf("listed", "ad", "ad", "freeipa")

	c.Between("ttl", 0, time.Second, time.Hour)
	c.OneOf("flavor", "AD", "ad", "freeipa")
	c.Origin("url", "")
	c.Listen("listen", "8080")
	c.Secret("missing", "nowhere")
	c.Secret("empty", "a.toml")
	c.Roots("ca", "a.toml")
	c.Networks("proxies", []string{"proxy.example", "10.0.0.0/33"})
	expectProblems(t, c,
		`ttl = "0s": choose a time from 1s`, `flavor = "AD": choose one of ad, freeipa`, "url: is required",
		`listen = "8080": write "HOST:PORT"`, `missing = "nowhere": name a readable file`, `empty = "a.toml": it is empty`,
		`ca = "a.toml": `, `proxies = "proxy.example": `, `proxies = "10.0.0.0/33": `)
}

func TestNetworks(t *testing.T) {
	_, c := load(t, "")
	networks := c.Networks("n", []string{"192.0.2.1", "10.1.2.3/8", "::ffff:198.51.100.0/120", "fe80::/10"})
	for addr, want := range map[string]bool{
		"192.0.2.1": true, "::ffff:192.0.2.1": true, "192.0.2.2": false, "10.200.0.1": true,
		"198.51.100.9": true, "198.51.101.9": false, "fe80::1%eth0": true,
	} {
		if networks.Contains(netip.MustParseAddr(addr)) != want {
			t.Errorf("%s: want %v", addr, want)
		}
	}
}
