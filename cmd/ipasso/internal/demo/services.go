package demo

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"
)

const startTimeout = time.Minute

// services are the parts of the demo that run until they are stopped.
type services struct {
	// ended gets the reason of the first service that ends.
	ended chan error
	stops []func()
}

func newServices() *services { return &services{ended: make(chan error, 1)} }

// start runs a service until stop. The end of ctx alone does not end it.
func (s *services) start(ctx context.Context, name string, run func(context.Context) error) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	done := make(chan struct{})
	s.stops = append(s.stops, func() { cancel(); <-done })
	go func() {
		defer close(done)
		err := run(ctx)
		if err == nil {
			err = errors.New("it gave no reason")
		}
		select {
		case s.ended <- fmt.Errorf("%s stopped: %w", name, err):
		default:
		}
	}()
}

// stop ends the services one by one, the last first.
func (s *services) stop() {
	for _, stop := range slices.Backward(s.stops) {
		stop()
	}
}

// awaitReady waits for a program's /readyz, unless a service ends first.
func (s *services) awaitReady(ctx context.Context, name string, program http.RoundTripper) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+loginHost+"/readyz", nil)
	if err != nil {
		return err
	}
	for {
		if resp, err := program.RoundTrip(req); err == nil {
			_ = resp.Body.Close()
			if resp.StatusCode == http.StatusOK {
				return nil
			}
		}
		select {
		case err := <-s.ended:
			return err
		case <-ctx.Done():
			return fmt.Errorf("%s did not become ready; see its log above: %w", name, ctx.Err())
		case <-time.After(20 * time.Millisecond):
		}
	}
}
