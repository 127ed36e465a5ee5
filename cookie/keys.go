package cookie

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"maps"
	"net/http"
	"sync"
	"time"
)

const (
	// recheckAfter is the age at which a key is checked again in the background.
	recheckAfter = 30 * time.Second
	// maxKeyAge is the age from which a caller waits for that check.
	maxKeyAge = time.Minute
	// lookupPause separates requests, however many unknown ids arrive.
	lookupPause = 100 * time.Millisecond
)

// Keys is a KeySource that asks the login server and remembers the answers.
//
// A new key is fetched when it is first seen. A withdrawn key is refused within
// a minute, provided that the server answers; while it does not, known keys stay
// in use. Made-up ids cause at most ten requests a second, one at a time, and
// delay a real new key by at most one of them and a tenth of a second.
//
// Keys is safe for concurrent use and needs no closing.
type Keys struct {
	server    *keyServer
	configErr error

	mu      sync.Mutex
	known   map[string]knownKey
	next    *lookup // not sent yet, so callers can still join it
	running bool
}

type knownKey struct {
	key ed25519.PublicKey
	// asked is when the last question about the key was sent, answered or not.
	asked time.Time
}

// lookup is one request that many callers share. Only a request sent after a
// caller arrived can prove that its key is unknown.
type lookup struct {
	id   string // "" once callers want different keys: then all are fetched
	done chan struct{}
	keys map[string]ed25519.PublicKey
	err  error
}

// NewKeys returns the keys of the login server at loginURL, such as
// "https://sso.corp.example". Plain http is accepted only for loopback and
// *.localhost; with any unfit URL, Key always fails and says why.
//
// A nil client trusts the system's CAs, uses no proxy and dials *.localhost as
// loopback. Redirects are never followed, and a request gets five seconds.
func NewKeys(loginURL string, client *http.Client) *Keys {
	server, err := newKeyServer(loginURL, client)
	return &Keys{server: server, configErr: err, known: map[string]knownKey{}}
}

// Key implements KeySource.
func (k *Keys) Key(ctx context.Context, id string) (ed25519.PublicKey, error) {
	if k.configErr != nil {
		return nil, k.configErr
	}
	if !wellFormedID(id) {
		return nil, ErrUnknownKey
	}
	key, wait := k.find(ctx, id)
	if wait == nil {
		return key, nil
	}
	select {
	case <-ctx.Done():
		return nil, fmt.Errorf("waiting for the signing key: %w", ctx.Err())
	case <-wait.done:
	}
	switch {
	case wait.err != nil:
		return k.remembered(id, wait.err)
	case wait.keys[id] == nil:
		return nil, ErrUnknownKey
	}
	return wait.keys[id], nil
}

// find returns a key that may be used at once, or the lookup to wait for.
func (k *Keys) find(ctx context.Context, id string) (ed25519.PublicKey, *lookup) {
	k.mu.Lock()
	defer k.mu.Unlock()
	known, ok := k.known[id]
	age := time.Since(known.asked)
	if ok && age < recheckAfter {
		return known.key, nil
	}
	if k.next == nil {
		k.next = &lookup{id: id, done: make(chan struct{})}
	} else if k.next.id != id {
		k.next.id = ""
	}
	if !k.running {
		k.running = true
		go k.run(context.WithoutCancel(ctx))
	}
	if ok && age < maxKeyAge {
		return known.key, nil
	}
	return nil, k.next
}

// remembered returns a key that outlives an outage, or else the outage.
func (k *Keys) remembered(id string, outage error) (ed25519.PublicKey, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if known, ok := k.known[id]; ok {
		return known.key, nil
	}
	return nil, outage
}

// run sends lookups until nobody wants one.
func (k *Keys) run(ctx context.Context) {
	for l := k.take(); l != nil; l = k.take() {
		asked := time.Now()
		l.keys, l.err = k.server.fetch(ctx, l.id)
		k.record(l, asked)
		close(l.done)
		time.Sleep(lookupPause)
	}
}

func (k *Keys) take() *lookup {
	k.mu.Lock()
	defer k.mu.Unlock()
	l := k.next
	k.next, k.running = nil, l != nil
	return l
}

func (k *Keys) record(l *lookup, asked time.Time) {
	k.mu.Lock()
	defer k.mu.Unlock()
	covered := func(id string, _ knownKey) bool { return l.id == "" || l.id == id }
	if l.err == nil {
		maps.DeleteFunc(k.known, covered)
		for id, key := range l.keys {
			k.known[id] = knownKey{key, asked}
		}
	} else {
		// Callers are not to wait, one after another, for a server that is down.
		for id, known := range k.known {
			if covered(id, known) {
				k.known[id] = knownKey{known.key, asked}
			}
		}
	}
	// Callers who came for a live key while it was being asked about need no second request.
	if next := k.next; next != nil {
		if known, ok := k.known[next.id]; ok && covered(next.id, known) {
			next.keys, k.next = map[string]ed25519.PublicKey{next.id: known.key}, nil
			close(next.done)
		}
	}
}
