package cookie_test

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/ipasso/ipasso/cookie"
)

// loginServer serves the key routes, with go-jose spelling the keys.
type loginServer struct {
	live     atomic.Pointer[jose.JSONWebKeySet]
	hangs    atomic.Bool
	requests atomic.Int64
}

func (s *loginServer) publish(keys ...ed25519.PrivateKey) {
	var set jose.JSONWebKeySet
	for _, key := range keys {
		set.Keys = append(set.Keys, jose.JSONWebKey{Key: public(key), KeyID: idOf(key), Algorithm: "EdDSA", Use: "sig"})
	}
	s.live.Store(&set)
}

func (s *loginServer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.requests.Add(1)
	set := s.live.Load()
	switch found := set.Key(r.URL.Query().Get("kid")); {
	case s.hangs.Load():
		<-r.Context().Done()
	case r.URL.Path == "/.well-known/jwks.json":
		_ = json.NewEncoder(w).Encode(set)
	case r.URL.Path == "/sigkey" && len(found) == 1 && r.Header.Get("Accept") == "application/json":
		_ = json.NewEncoder(w).Encode(found[0])
	default:
		http.Error(w, `{"error":"No live key has that id."}`, http.StatusNotFound)
	}
}

// direct is a transport without sockets, for the simulated time of synctest.
type direct struct{ http.Handler }

func (d direct) RoundTrip(r *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	d.ServeHTTP(w, r)
	if err := r.Context().Err(); err != nil {
		return nil, err
	}
	return w.Result(), nil
}

func idOf(key ed25519.PrivateKey) string { return cookie.KeyID(public(key)) }

// simulate runs a test in simulated time, with rfcKey published.
func simulate(t *testing.T, test func(*testing.T, *loginServer, *cookie.Keys)) {
	synctest.Test(t, func(t *testing.T) {
		server := new(loginServer)
		server.publish(rfcKey)
		defer time.Sleep(time.Minute) // lets the last lookup end
		test(t, server, cookie.NewKeys(issuer, &http.Client{Transport: direct{server}}))
	})
}

func expectKey(t *testing.T, keys *cookie.Keys, key ed25519.PrivateKey, want string) {
	t.Helper()
	got, err := keys.Key(t.Context(), idOf(key))
	if verdict(err) != want || (err == nil && !got.Equal(public(key))) {
		t.Errorf("got %x, %v; want %s", got, err, want)
	}
}

func TestParallelCallersShareOneRequest(t *testing.T) {
	simulate(t, func(t *testing.T, server *loginServer, keys *cookie.Keys) {
		var callers sync.WaitGroup
		for range 50 {
			callers.Go(func() { expectKey(t, keys, rfcKey, "valid") })
		}
		callers.Wait()
		time.Sleep(29 * time.Second)
		expectKey(t, keys, rfcKey, "valid")
		synctest.Wait()
		if n := server.requests.Load(); n != 1 {
			t.Errorf("%d requests", n)
		}
	})
}

func TestKeyChangesAreFollowed(t *testing.T) {
	for _, step := range []time.Duration{time.Second, time.Minute} {
		simulate(t, func(t *testing.T, server *loginServer, keys *cookie.Keys) {
			next := newKey()
			expectKey(t, keys, rfcKey, "valid")
			expectKey(t, keys, next, "unknown_key")
			server.publish(next)
			expectKey(t, keys, next, "valid")
			for waited := step; waited < time.Minute; waited += step {
				time.Sleep(step)
				_, _ = keys.Key(t.Context(), idOf(rfcKey))
			}
			time.Sleep(step)
			expectKey(t, keys, rfcKey, "unknown_key")
			expectKey(t, keys, next, "valid")
		})
	}
}

func TestKnownKeysOutliveAnOutage(t *testing.T) {
	simulate(t, func(t *testing.T, server *loginServer, keys *cookie.Keys) {
		expectKey(t, keys, rfcKey, "valid")
		server.hangs.Store(true)
		time.Sleep(time.Hour)
		expectKey(t, keys, rfcKey, "valid")
		for range 300 {
			time.Sleep(time.Second)
			start := time.Now()
			expectKey(t, keys, rfcKey, "valid")
			if waited := time.Since(start); waited != 0 {
				t.Fatalf("waited %s for a server that is known to be down", waited)
			}
		}
		next := newKey()
		expectKey(t, keys, next, "cannot tell")

		server.publish(next)
		server.hangs.Store(false)
		time.Sleep(time.Minute)
		expectKey(t, keys, rfcKey, "unknown_key")
	})
}

func TestMadeUpIDsNeitherMultiplyNorBlock(t *testing.T) {
	simulate(t, func(t *testing.T, server *loginServer, keys *cookie.Keys) {
		var callers sync.WaitGroup
		for i := range 2000 {
			callers.Go(func() {
				time.Sleep(time.Duration(i) * time.Millisecond)
				if _, err := keys.Key(t.Context(), b64(fmt.Appendf(nil, "%032d", i))); !errors.Is(err, cookie.ErrUnknownKey) {
					t.Errorf("got %v", err)
				}
			})
		}
		time.Sleep(1050 * time.Millisecond)
		next, start := newKey(), time.Now()
		server.publish(rfcKey, next)
		expectKey(t, keys, next, "valid")
		if waited := time.Since(start); waited > 100*time.Millisecond {
			t.Errorf("the real key waited %s", waited)
		}
		callers.Wait()
		if n := server.requests.Load(); n > 21 {
			t.Errorf("%d requests in two seconds", n)
		}
	})
}

func TestMalformedIDsCostNoRequest(t *testing.T) {
	simulate(t, func(t *testing.T, server *loginServer, keys *cookie.Keys) {
		for _, id := range []string{"", "x&kid=y", idOf(rfcKey) + "\n"} {
			if _, err := keys.Key(t.Context(), id); !errors.Is(err, cookie.ErrUnknownKey) || server.requests.Load() != 0 {
				t.Errorf("%q: got %v after %d requests", id, err, server.requests.Load())
			}
		}
	})
}

func TestACallerWhoLeavesFailsNobodyElse(t *testing.T) {
	simulate(t, func(t *testing.T, _ *loginServer, keys *cookie.Keys) {
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		_, _ = keys.Key(ctx, idOf(rfcKey))
		expectKey(t, keys, rfcKey, "valid")
	})
}

func TestOddAnswersAreOutages(t *testing.T) {
	jwk := func(key []byte) string {
		return fmt.Sprintf(`{"kty":"OKP","crv":"Ed25519","x":%q,"kid":%q}`, b64(key), idOf(rfcKey))
	}
	right := jwk(public(rfcKey))
	for name, tc := range map[string]struct {
		status int
		body   string
	}{
		"an error":      {http.StatusServiceUnavailable, right},
		"a redirect":    {http.StatusFound, ""},
		"a page":        {http.StatusOK, "<html>"},
		"another key":   {http.StatusOK, jwk(public(newKey()))},
		"a short key":   {http.StatusOK, jwk([]byte("short"))},
		"another curve": {http.StatusOK, strings.Replace(right, "Ed25519", "X25519", 1)},
		"a huge answer": {http.StatusOK, strings.Repeat(" ", 1<<20) + right},
	} {
		t.Run(name, func(t *testing.T) {
			mux := http.NewServeMux()
			mux.HandleFunc("/moved", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, right) })
			mux.HandleFunc("/sigkey", func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Location", "/moved")
				w.WriteHeader(tc.status)
				_, _ = io.WriteString(w, tc.body)
			})
			expectKey(t, cookie.NewKeys(issuer, &http.Client{Transport: direct{mux}}), rfcKey, "cannot tell")
		})
	}
}

func TestPlainHTTPIsRefusedWithAnyClient(t *testing.T) {
	server := new(loginServer)
	server.publish(rfcKey)
	expectKey(t, cookie.NewKeys("http://sso.corp.example", &http.Client{Transport: direct{server}}), rfcKey, "cannot tell")
}

func TestForeign404WithdrawsNoKey(t *testing.T) {
	for _, body := range []string{"", "<h1>Not Found</h1>", `{"message":"no route"}`} {
		synctest.Test(t, func(t *testing.T) {
			defer time.Sleep(time.Minute) // lets the last lookup end
			server := new(loginServer)
			server.publish(rfcKey)
			transport := &direct{server}
			keys := cookie.NewKeys(issuer, &http.Client{Transport: transport})
			for range 2 {
				if _, err := keys.Key(t.Context(), idOf(rfcKey)); err != nil {
					t.Errorf("%q: the known key: %v", body, err)
				}
				time.Sleep(2 * time.Minute)
				transport.Handler = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { http.Error(w, body, http.StatusNotFound) })
			}
			if _, err := keys.Key(t.Context(), idOf(newKey())); verdict(err) != "cannot tell" {
				t.Errorf("%q: another key: %v", body, err)
			}
		})
	}
}
