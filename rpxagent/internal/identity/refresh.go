package identity

import (
	"context"
	"errors"
	"time"

	"github.com/ipasso/ipasso/internal/credential"
	"github.com/ipasso/ipasso/rpxagent/internal/backchannel"
)

// MaxWait bounds a refresh, with its time in the queue, and a request's wait.
const MaxWait = 10 * time.Second

// flight is one refresh and all who wait for it. Its result is set when done closes.
type flight struct {
	done chan struct{}
	id   *Identity
	err  error
}

// await returns an identity for token that was live when the request came, or nil
// if the token is dead. A cached one will do only if it is live at needed.
func (r *Resolver) await(ctx context.Context, token string, needed time.Time, when When) (*Identity, error) {
	ctx, cancel := context.WithTimeout(ctx, when.Wait)
	defer cancel()
	// A slow call that began before this request can bring data that is too old
	// for it. The next call began after it.
	for range 2 {
		f, err := r.refresh(token, needed, when.From)
		if err != nil {
			return nil, err
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-f.done:
		}
		if f.id == nil || f.id.liveAt(when.At) {
			return f.id, f.err
		}
	}
	return nil, errors.New("the login server sends user data that has already expired")
}

// refresh joins or starts the flight for token, unless one has just landed with
// data that is live at needed.
func (r *Resolver) refresh(token string, needed time.Time, from []byte) (*flight, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if f := r.flights[token]; f != nil {
		return f, nil
	}
	f := &flight{done: make(chan struct{})}
	cached := r.cache.forToken([]byte(token))
	if cached != nil && cached.liveAt(needed) {
		f.id = cached
	}
	if f.id != nil || r.dead.has(credential.ID(token), time.Now()) {
		close(f.done)
		return f, nil
	}
	lane, repay := r.known, func() {}
	if cached == nil && !r.proven.has(token) {
		lane, repay = r.laneFor(from)
	}
	if !lane.join() {
		return nil, errBusy
	}
	r.flights[token] = f
	go func() {
		// This is the resolver's context: no waiter can cancel it for the others.
		ctx, cancel := context.WithTimeout(r.life, MaxWait)
		defer cancel()
		if f.id, f.err = lane.run(ctx, func() (*Identity, error) { return r.fetch(ctx, token) }); f.id != nil {
			repay()
		}
		r.mu.Lock()
		delete(r.flights, token)
		r.mu.Unlock()
		close(f.done)
	}()
	return f, nil
}

// laneFor picks the lane for a credential that may be junk. Call repay if it is not.
func (r *Resolver) laneFor(from []byte) (l *lane, repay func()) {
	if repay = r.credit.borrow(from, time.Now()); repay != nil {
		return r.strangers, repay
	}
	return r.suspects, func() {}
}

func (r *Resolver) fetch(ctx context.Context, token string) (*Identity, error) {
	data, err := r.server.Refresh(ctx, token)
	if errors.Is(err, backchannel.ErrRefused) {
		r.dead.add(credential.ID(token), time.Now())
		r.cache.drop(token)
		r.proven.remove(token)
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	id, err := newIdentity(data, r.encoding)
	if err != nil {
		return nil, err
	}
	r.cache.bind(token, id)
	r.proven.add(token)
	return id, nil
}
