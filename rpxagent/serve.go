package rpxagent

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"sync"
	"syscall"

	"golang.org/x/sync/errgroup"

	"github.com/ipasso/ipasso/internal/hosts"
	"github.com/ipasso/ipasso/internal/listen"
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

	httpListener, err := listen.Open(ctx, cfg.Listen)
	if err != nil {
		return fmt.Errorf("listen = %q: %w", cfg.Listen, err)
	}
	defer httpListener.Close()
	started := []any{"version", version.String(), "login_url", cfg.Login.String(), "rules", cfg.Rules.Len(), "listen", httpListener.Addr().String()}
	var fcgiListener net.Listener
	if cfg.FastCGIListen != "" {
		if fcgiListener, err = listen.Open(ctx, cfg.FastCGIListen); err != nil {
			return fmt.Errorf("fastcgi_listen = %q: %w", cfg.FastCGIListen, err)
		}
		started = append(started, "fastcgi_listen", fcgiListener.Addr().String())
	}
	var metricsListener net.Listener
	if cfg.MetricsListen != "" {
		if metricsListener, err = listen.Open(ctx, cfg.MetricsListen); err != nil {
			return fmt.Errorf("metrics_listen = %q: %w", cfg.MetricsListen, err)
		}
	}

	transport := hosts.Transport(cfg.Roots)
	defer transport.CloseIdleConnections()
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

	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	// Every reload is answered in the log, however soon after the last.
	workers.Go(func() { reloadOn(background, hangups, path, cfg, checker, slog.New(logs)) })

	log.Info("agent started", started...)
	fronts, ctx := errgroup.WithContext(ctx)
	fronts.Go(func() error { return httpfront.Serve(ctx, httpListener, checker, server.Reachable, log) })
	if fcgiListener != nil {
		fronts.Go(func() error { return fcgi.Serve(ctx, fcgiListener, checker, log) })
	}
	if metricsListener != nil {
		fronts.Go(func() error {
			return metrics.Serve(ctx, metricsListener, metrics.Sources{Checker: checker, Resolver: resolver, Server: server})
		})
	}
	err = fronts.Wait()
	stop()
	workers.Wait()
	log.Info("agent stopped")
	return err
}
