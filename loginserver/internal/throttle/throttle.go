// Package throttle limits password guesses.
//
// Each failure counts against the pair of user and address, and also against the
// user and the address alone, unless that user has signed in from that address
// before. So strangers elsewhere cannot lock anyone out of their usual place.
package throttle

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// limit allows a burst of failures, and forgives one in each interval.
type limit struct {
	burst    int
	interval time.Duration
}

var (
	perPair    = limit{burst: 5, interval: 3 * time.Minute}
	perUser    = limit{burst: 10, interval: 3 * time.Minute}
	perAddress = limit{burst: 30, interval: 30 * time.Second}
)

// usualFor is how long an address stays usual after a sign-in from it.
const usualFor = 90 * 24 * time.Hour

// Key names a counter. It is a keyed digest: people type passwords into the name field.
type Key = [32]byte

// Store keeps one time for each key: when all its failures will be forgiven.
type Store interface {
	Update(ctx context.Context, change func(Tx) error) error
}

// Tx is the counters during Store.Update. An unknown key has the zero time.
type Tx interface {
	Get(Key) (time.Time, error)
	Set(Key, time.Time) error
}

// LimitedError refuses a guess.
type LimitedError struct{ Wait time.Duration }

func (e *LimitedError) Error() string {
	return fmt.Sprintf("too many failures; the next try is in %s", e.Wait.Round(time.Second))
}

// Throttle counts guesses.
type Throttle struct {
	store  Store
	digest func(string) Key
	now    func() time.Time

	mu      sync.Mutex
	open    map[Key]int   // guesses of this process that are charged but not settled
	settled chan struct{} // closed and replaced when one settles
}

// New returns a Throttle on store.
func New(store Store, digest func(string) Key, now func() time.Time) *Throttle {
	return &Throttle{store: store, digest: digest, now: now, open: map[Key]int{}, settled: make(chan struct{})}
}

type counter struct {
	key Key
	limit
}

// Guess runs check, or refuses with a LimitedError. Check reports whether the
// guess was wrong; one that it could not judge is not.
//
// The guess is charged first and refunded after, so that neither parallel
// guesses nor a crash yield more tries.
func (t *Throttle) Guess(ctx context.Context, user string, addr netip.Addr, check func() (wrong bool)) error {
	charged, err := t.admit(ctx, user, addr)
	if err != nil {
		return err
	}
	wrong := true
	defer func() { t.settle(context.WithoutCancel(ctx), charged, wrong) }()
	wrong = check()
	return nil
}

// SignedIn makes addr a usual address of user, and forgives the failures there.
func (t *Throttle) SignedIn(ctx context.Context, user string, addr netip.Addr) error {
	return t.store.Update(ctx, func(tx Tx) error {
		if err := tx.Set(t.key("pair", user, addr), time.Time{}); err != nil {
			return err
		}
		return tx.Set(t.key("usual", user, addr), t.now().Add(usualFor))
	})
}

// admit charges a guess. While others under way fill a counter it waits for
// them, since they may be refunded.
func (t *Throttle) admit(ctx context.Context, user string, addr netip.Addr) ([]counter, error) {
	for {
		t.mu.Lock()
		counters, wait, err := t.charge(ctx, user, addr)
		busy := slices.ContainsFunc(counters, func(c counter) bool { return t.open[c.key] > 0 })
		if err == nil && wait == 0 {
			for _, c := range counters {
				t.open[c.key]++
			}
		}
		settled := t.settled
		t.mu.Unlock()
		switch {
		case err != nil, wait == 0:
			return counters, err
		case !busy:
			return nil, &LimitedError{wait}
		}
		select {
		case <-settled:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// charge adds a failure to the counters that apply and returns them. If some are
// full it changes nothing, and returns those with the time until all have room.
func (t *Throttle) charge(ctx context.Context, user string, addr netip.Addr) (counters []counter, wait time.Duration, err error) {
	err = t.store.Update(ctx, func(tx Tx) error {
		now := t.now()
		usual, err := tx.Get(t.key("usual", user, addr))
		if err != nil {
			return err
		}
		counters = []counter{{t.key("pair", user, addr), perPair}}
		if !usual.After(now) {
			counters = append(counters, counter{t.key("user", user, netip.Addr{}), perUser}, counter{t.key("address", "", addr), perAddress})
		}
		var full []counter
		debts := make([]time.Duration, len(counters))
		for i, c := range counters {
			until, err := tx.Get(c.key)
			if err != nil {
				return err
			}
			debts[i] = max(until.Sub(now), 0) + c.interval
			if over := debts[i] - time.Duration(c.burst)*c.interval; over > 0 {
				full, wait = append(full, c), max(wait, over)
			}
		}
		if full != nil {
			counters = full
			return nil
		}
		for i, c := range counters {
			if err := tx.Set(c.key, now.Add(debts[i])); err != nil {
				return err
			}
		}
		return nil
	})
	return counters, wait, err
}

func (t *Throttle) settle(ctx context.Context, charged []counter, wrong bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !wrong {
		// A refund that fails leaves one failure too many, which is the safe side.
		_ = t.store.Update(ctx, func(tx Tx) error { return refund(tx, charged) })
	}
	for _, c := range charged {
		if t.open[c.key]--; t.open[c.key] == 0 {
			delete(t.open, c.key)
		}
	}
	close(t.settled)
	t.settled = make(chan struct{})
}

func refund(tx Tx, charged []counter) error {
	for _, c := range charged {
		until, err := tx.Get(c.key)
		if err == nil && !until.IsZero() {
			err = tx.Set(c.key, until.Add(-c.interval))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (t *Throttle) key(kind, user string, addr netip.Addr) Key {
	// One IPv6 machine has a whole /64 to choose from.
	if addr = addr.Unmap(); addr.Is6() {
		addr = netip.PrefixFrom(addr, 64).Masked().Addr()
	}
	return t.digest("throttle " + kind + " " + addr.String() + " " + user)
}
