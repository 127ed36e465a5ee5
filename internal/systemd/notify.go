package systemd

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// Hangups catches SIGHUP, which would end the process, until release is called.
func Hangups() (signals <-chan os.Signal, release func()) {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	return hangups, func() { signal.Stop(hangups) }
}

// Service is a program that has begun to serve.
type Service struct {
	Log *slog.Logger
	// Reload is called for each of Hangups.
	Hangups <-chan os.Signal
	Reload  func()
	// Probe fails when the program no longer answers.
	Probe func(context.Context) error
}

// Run reports the service as ready, reloads it and feeds the watchdog until ctx ends,
// and then reports it as stopping.
func (s Service) Run(ctx context.Context) {
	s.notify(daemon.SdNotifyReady)
	defer s.notify(daemon.SdNotifyStopping)
	limit, err := daemon.SdWatchdogEnabled(false)
	if err != nil {
		s.Log.Error("cannot read the watchdog's settings", "error", err)
	}
	// Two probes may fail before the limit is reached. Without a watchdog this never ticks.
	pause := limit / 4
	ticks := time.Tick(pause)
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.Hangups:
			s.notify(daemon.SdNotifyReloading + "\n" + daemon.SdNotifyMonotonicUsec())
			s.Reload()
			s.notify(daemon.SdNotifyReady)
		case <-ticks:
			s.feedWatchdog(ctx, pause)
		}
	}
}

func (s Service) feedWatchdog(ctx context.Context, patience time.Duration) {
	probe, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err := s.Probe(probe); err == nil {
		s.notify(daemon.SdNotifyWatchdog)
	} else if ctx.Err() == nil {
		s.Log.Error("no answer on our own socket; if this lasts, systemd's watchdog restarts the service", "error", err)
	}
}

func (s Service) notify(state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		s.Log.Warn("cannot notify systemd", "state", state, "error", err)
	}
}
