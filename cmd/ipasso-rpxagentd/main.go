// Command ipasso-rpxagentd tells a reverse proxy who is behind each request.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/ipasso/ipasso/rpxagent"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	if rpxagent.Command().ExecuteContext(ctx) != nil {
		os.Exit(1)
	}
}
