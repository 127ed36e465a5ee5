package loginserver

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ipasso/ipasso/internal/listen"
	"github.com/ipasso/ipasso/internal/pemfile"
	"github.com/ipasso/ipasso/internal/reload"
	"github.com/ipasso/ipasso/internal/version"
	"github.com/ipasso/ipasso/loginserver/internal/clientcert"
	"github.com/ipasso/ipasso/loginserver/internal/feed"
	"github.com/ipasso/ipasso/loginserver/internal/handler"
)

const (
	// maxHeader has room for a Kerberos ticket with a large PAC, and for cookies.
	maxHeader     = 128 << 10
	shutdownGrace = 15 * time.Second
)

// front is one listener.
type front struct {
	// key is the config key of address.
	key, address string
	handler      http.Handler
	tls          *tls.Config
	// patience is how long a client may take over its handshake and request.
	patience time.Duration
}

// serve runs until ctx ends, and lets requests under way finish.
func (s *services) serve(ctx context.Context) error {
	h, err := s.handlers()
	if err != nil {
		return err
	}
	fronts, err := s.fronts(h)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	running, ctx := errgroup.WithContext(ctx)
	for _, f := range fronts {
		if err := s.start(ctx, running, f); err != nil {
			stop()
			return errors.Join(err, running.Wait())
		}
	}
	s.repeat(ctx, running, 5*time.Minute, "delete what has expired", func(ctx context.Context) error { return s.db.Sweep(ctx, s.now()) })
	s.repeat(ctx, running, time.Second, "log the commands' audit events", s.audit.Relay)
	s.repeat(ctx, running, 500*time.Millisecond, "send back-channel logouts", h.Provider.DeliverLogouts)
	s.repeat(ctx, running, feed.PollEvery, "read revocations", h.Feed.Poll)
	context.AfterFunc(ctx, h.Feed.Close)
	s.repeat(ctx, running, 200*time.Millisecond, "read the signing keys", s.keys.Load)
	if s.cfg.KeyRotation > 0 {
		s.repeat(ctx, running, min(s.cfg.KeyRotation/10, time.Minute), "rotate the signing keys", s.rotateOldKeys)
	}
	s.log.Info("serving", "url", s.cfg.Origin, "version", version.String())
	err = running.Wait()
	s.log.Info("stopped")
	return err
}

func (s *services) fronts(h *handler.Server) ([]front, error) {
	main := front{key: "listen", address: s.cfg.Listen, patience: 10 * time.Second}
	if files := s.cfg.TLS; files != nil {
		pair, err := reload.New(s.log, func() (*tls.Certificate, error) { return pemfile.KeyPair(files.Cert, files.Key) }, files.Cert, files.Key)
		if err != nil {
			return nil, err
		}
		main.tls = &tls.Config{
			MinVersion:     tls.VersionTLS12,
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return pair.Get(), nil },
		}
	}
	var fronts []front
	if s.cfg.X509 != nil {
		verifier, err := clientcert.New(s.cfg.X509, s.now, s.log)
		if err != nil {
			return nil, err
		}
		h.Certificates, h.Site.CertificateURL = verifier, s.cfg.X509.URL
		// The handshake waits while someone types a smart card's PIN.
		fronts = append(fronts, front{"x509.listen", s.cfg.X509.Listen, h.CertificateRoutes(), verifier.TLSConfig(main.tls), time.Minute})
	}
	if s.cfg.MetricsListen != "" {
		if err := s.addGauges(h); err != nil {
			return nil, err
		}
		fronts = append(fronts, front{key: "metrics_listen", address: s.cfg.MetricsListen, handler: s.metrics.Handler(), patience: main.patience})
	}
	// The main listener opens last, so that /readyz speaks for all.
	main.handler = h.Routes()
	return append(fronts, main), nil
}

func (s *services) start(ctx context.Context, running *errgroup.Group, f front) error {
	l, err := listen.Open(ctx, f.address)
	if err != nil {
		return fmt.Errorf("%s = %q: %w", f.key, f.address, err)
	}
	s.log.Info("listening", "key", f.key, "address", l.Addr(), "tls", f.tls != nil)
	server := &http.Server{
		Handler: f.handler, TLSConfig: f.tls, MaxHeaderBytes: maxHeader,
		ReadHeaderTimeout: f.patience, ReadTimeout: f.patience, WriteTimeout: time.Minute, IdleTimeout: 2 * time.Minute,
		ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
	}
	running.Go(func() (err error) {
		if f.tls != nil {
			err = server.ServeTLS(l, "", "")
		} else {
			err = server.Serve(l)
		}
		if errors.Is(err, http.ErrServerClosed) {
			return nil
		}
		return err
	})
	running.Go(func() error {
		<-ctx.Done()
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
		defer cancel()
		if err := server.Shutdown(grace); err != nil {
			s.log.Warn("closing connections that did not finish in time", "key", f.key)
		}
		return server.Close()
	})
	return nil
}

// repeat runs a chore now and after each pause. Of a run of failures it logs the first.
func (s *services) repeat(ctx context.Context, running *errgroup.Group, pause time.Duration, name string, chore func(context.Context) error) {
	running.Go(func() error {
		for failing := false; ; {
			err := chore(ctx)
			if err != nil && !failing && ctx.Err() == nil {
				s.log.Error("cannot "+name, "error", err)
			}
			failing = err != nil
			select {
			case <-ctx.Done():
				return nil
			case <-time.After(pause):
			}
		}
	})
}
