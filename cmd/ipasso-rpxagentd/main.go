// Command ipasso-rpxagentd tells a reverse proxy who is behind each request.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/ipasso/ipasso/internal/manpage"
	"github.com/ipasso/ipasso/rpxagent"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	root := rpxagent.Command()
	root.AddCommand(manpage.Command(
		"The agent runs beside a reverse proxy, which asks it about every request. "+
			"SIGHUP reloads the rules. SIGTERM lets running checks finish.",
		"ipasso(8), and the manual in share/doc/ipasso-rpxagentd under the installation's prefix.",
		manpage.File{Path: "/etc/ipasso/agent.toml", Holds: "The config."},
		manpage.File{Path: "/run/ipasso/agent.sock", Holds: "Where the proxy asks."},
	))
	if root.ExecuteContext(ctx) != nil {
		os.Exit(1)
	}
}
