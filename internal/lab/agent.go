package lab

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"path/filepath"
	"time"

	"github.com/ipasso/ipasso/internal/lab/proc"
)

// Agent is a running ipasso-rpxagentd.
type Agent struct {
	*Daemon
	Site   *Site
	Config string
	// Socket is the path of the unix socket on which it speaks HTTP.
	Socket string
}

// StartAgent runs an agent with extra text in its agent.toml. It waits until it is ready.
func (s *Site) StartAgent(t proc.T, agentTOML string) *Agent {
	t.Helper()
	dir := proc.Dir(t)
	a := &Agent{Site: s, Socket: filepath.Join(dir, "agent.sock")}
	fastCGI := loopback(proc.Port(t))
	a.Config = write(t, dir, "agent.toml", fmt.Sprintf(
		"login_url = %q\nca = %q\nlisten = \"unix:agent.sock\"\nfastcgi_listen = %q\n%s\n",
		s.URL, s.CA.File, fastCGI, agentTOML))
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", a.Socket)
	}
	a.Daemon = &Daemon{
		program: s.Programs.Agent, args: []string{"--config", a.Config},
		client:   &http.Client{Transport: &http.Transport{DialContext: dial}, Timeout: 10 * time.Second},
		probeURL: "http://localhost",
	}
	a.Start(t)
	a.WaitTCP(fastCGI)
	return a
}

// ProxyConfig returns the output of `ipasso proxy-config` for this agent.
func (a *Agent) ProxyConfig(t proc.T, args ...string) string {
	t.Helper()
	return run(t, command(a.Site.Programs.Server, append([]string{"proxy-config", "--config", a.Config}, args...)...))
}
