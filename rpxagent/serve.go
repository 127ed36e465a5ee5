package rpxagent

import (
	"context"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/ipasso/ipasso/internal/listen"
	"github.com/ipasso/ipasso/internal/systemd"
	"github.com/ipasso/ipasso/internal/version"
	"github.com/ipasso/ipasso/rpxagent/internal/backchannel"
	"github.com/ipasso/ipasso/rpxagent/internal/check"
	"github.com/ipasso/ipasso/rpxagent/internal/config"
	"github.com/ipasso/ipasso/rpxagent/internal/fcgi"
	"github.com/ipasso/ipasso/rpxagent/internal/httpfront"
	"github.com/ipasso/ipasso/rpxagent/internal/identity"
	"github.com/ipasso/ipasso/rpxagent/internal/metrics"
	"github.com/ipasso/ipasso/rpxagent/internal/sparselog"
)

func serve(ctx context.Context, path string, cfg *config.Config, logs slog.Handler) error {
	log := slog.New(sparselog.New(logs))

	hangups, release := systemd.Hangups()
	defer release()
	sockets, err := systemd.Listen(ctx,
		systemd.Address{Key: "listen", Value: cfg.Listen},
		systemd.Address{Key: "fastcgi_listen", Value: cfg.FastCGIListen},
		systemd.Address{Key: "metrics_listen", Value: cfg.MetricsListen})
	if err != nil {
		return err
	}
	defer sockets.Close()
	onlyUnix := !slices.ContainsFunc(sockets["listen"], func(l net.Listener) bool { return l.Addr().Network() != "unix" })
	if onlyUnix && !strings.HasPrefix(cfg.Listen, listen.UnixPrefix) {
		log.Warn("systemd's socket takes the place of listen; to use that port, add a ListenStream line to ipasso-rpxagentd.socket", "listen", cfg.Listen)
	}

	transport, err := newTransport(cfg.CAFile, log)
	if err != nil {
		return err
	}
	defer transport.close()
	server := backchannel.New(cfg.Login, cfg.Backchannels, transport, log)
	resolver := identity.NewResolver(server, cfg.Encoding, cfg.CacheBytes)
	server.Secret, resolver.Grace = cfg.AgentSecret, cfg.OutageGrace
	checker := check.New(cfg.Login, resolver, cfg.Rules, log)

	// These outlive ctx, so that checks which are running at shutdown can finish.
	background, stop := context.WithCancel(context.WithoutCancel(ctx))
	var workers sync.WaitGroup
	workers.Go(func() { server.Watch(background) })
	workers.Go(func() { server.Follow(background, resolver) })
	workers.Go(func() { resolver.Run(background) })

	started := []any{"version", version.String(), "login_url", cfg.Login.String(), "rules", cfg.Rules.Len()}
	probe := systemd.Probe(sockets["listen"][0].Addr(), false)
	fronts, ctx := errgroup.WithContext(ctx)
	start := func(key string, serve func(net.Listener) error) {
		for _, l := range sockets[key] {
			started = append(started, key, l.Addr().String())
			fronts.Go(func() error { return serve(l) })
		}
	}
	start("listen", func(l net.Listener) error { return httpfront.Serve(ctx, l, checker, server.Reachable, log) })
	start("fastcgi_listen", func(l net.Listener) error { return fcgi.Serve(ctx, l, checker, log) })
	start("metrics_listen", func(l net.Listener) error {
		return metrics.Serve(ctx, l, metrics.Sources{Checker: checker, Resolver: resolver, Server: server})
	})
	log.Info("agent started", started...)
	// Every reload is answered in the log, however soon after the last.
	reload := func() { reloadRules(path, cfg, checker, slog.New(logs)) }
	systemd.Service{Log: log, Hangups: hangups, Reload: reload, Probe: probe}.Run(ctx)
	err = fronts.Wait()
	stop()
	workers.Wait()
	log.Info("agent stopped")
	return err
}
