package lab

import (
	"os"
	"os/exec"
	"strings"

	"github.com/ipasso/ipasso/internal/lab/proc"
)

// Caddy runs without its admin port, its port 80 and HTTP/3.
var Caddy = Proxy{Name: "caddy", FastCGI: true, Run: runCaddy}

const caddyMain = `{
	admin off
	auto_https off
	grace_period 1s
	servers {
		protocols h1 h2
	}
}
`

func runCaddy(t proc.T, addr string, sites ...string) *proc.Process {
	t.Helper()
	program := proc.Need(t, "caddy")
	dir := proc.Dir(t)
	cmd := exec.Command(program, "run", "--config", write(t, dir, "Caddyfile", caddyMain+strings.Join(sites, "\n")), "--adapter", "caddyfile")
	cmd.Env = append(os.Environ(), "HOME="+dir, "XDG_CONFIG_HOME="+dir, "XDG_DATA_HOME="+dir)
	p := proc.Start(t, cmd)
	p.WaitTCP(addr)
	return p
}
