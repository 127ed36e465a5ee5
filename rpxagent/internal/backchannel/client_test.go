package backchannel

import (
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ipasso/ipasso/internal/wire"
	"github.com/ipasso/ipasso/rpxagent/internal/logintest"
)

type network func(*http.Request) (*http.Response, error)

func (n network) RoundTrip(r *http.Request) (*http.Response, error) { return n(r) }

func newClient(transport http.RoundTripper, hosts ...string) *Client {
	var addresses []*url.URL
	for _, host := range hosts {
		addresses = append(addresses, &url.URL{Scheme: "https", Host: host})
	}
	return New(&url.URL{Scheme: "https", Host: "sso.corp.example"}, addresses, transport, slog.New(slog.DiscardHandler))
}

func bubble(t *testing.T, test func(t *testing.T, server *logintest.Server, token string)) {
	synctest.Test(t, func(t *testing.T) {
		defer time.Sleep(time.Minute) // lets key lookups end
		server := logintest.New()
		test(t, server, server.SignIn(wire.User{Username: "joe"}))
	})
}

func TestFailsOverAndSticks(t *testing.T) {
	bubble(t, func(t *testing.T, server *logintest.Server, token string) {
		var mu sync.Mutex // calls to the two addresses overlap
		hung, calls := "one", map[string]int{}
		c := newClient(network(func(r *http.Request) (*http.Response, error) {
			mu.Lock()
			calls[r.URL.Host]++
			hangs := r.URL.Host == hung
			mu.Unlock()
			if hangs {
				<-r.Context().Done()
			}
			return server.RoundTrip(r)
		}), "one", "two")
		for _, hung = range []string{"one", "two"} {
			clear(calls)
			for range 3 {
				if _, err := c.Refresh(t.Context(), token); err != nil {
					t.Fatal(err)
				}
			}
			if synctest.Wait(); calls[hung] != 1 || len(calls) != 2 {
				t.Errorf("with %s hung: calls %v", hung, calls)
			}
		}
	})
}

func TestOnlyOur401IsARefusal(t *testing.T) {
	bubble(t, func(t *testing.T, server *logintest.Server, token string) {
		valid := func(data string) string {
			return `{"state":"VALID","user":{"sub":"id-joe"},"server_time":946684800,"data":"` + data + `"}`
		}
		forger := logintest.New()
		for _, c := range []struct {
			status int
			body   string
			want   string
		}{
			{200, valid(server.Data(token)), "ok"},
			{401, `{"state":"INVALID"}`, "refused"},
			{401, `{"state":"UNKNOWN"}`, "refused"},
			{401, `<h1>Authorization required</h1>`, "cannot tell"},
			{401, `{"message":"no"}`, "cannot tell"},
			{503, `{"state":"INVALID"}`, "cannot tell"},
			{302, ``, "cannot tell"},
			{200, `{"state":"VALID"}`, "cannot tell"},
			{200, valid(server.Data(server.SignIn(wire.User{Username: "joe"}))), "cannot tell"},
			{200, valid(forger.Data(token)), "cannot tell"},
			{200, valid(server.Data(token)) + strings.Repeat(" ", maxBody), "cannot tell"},
		} {
			client := newClient(network(func(r *http.Request) (*http.Response, error) {
				if r.URL.Path != "/refresh" {
					return server.RoundTrip(r)
				}
				return &http.Response{StatusCode: c.status, Body: io.NopCloser(strings.NewReader(c.body))}, nil
			}), "one")
			got := "ok"
			if _, err := client.Refresh(t.Context(), token); errors.Is(err, ErrRefused) {
				got = "refused"
			} else if err != nil {
				got = "cannot tell"
			}
			if got != c.want {
				t.Errorf("%d %.60s: %s, want %s", c.status, c.body, got, c.want)
			}
		}
	})
}

func TestWrongLoginURLIsNamed(t *testing.T) {
	bubble(t, func(t *testing.T, server *logintest.Server, token string) {
		c := newClient(server, "one")
		c.issuer = "https://sso1.corp.example"
		if _, err := c.Refresh(t.Context(), token); err == nil || !strings.Contains(err.Error(), "login_url") {
			t.Errorf("error: %v", err)
		}
	})
}

func TestWatchFollowsOutagesAndClockSteps(t *testing.T) {
	bubble(t, func(t *testing.T, server *logintest.Server, token string) {
		server.Down.Store(true)
		c := newClient(server, "one")
		go c.Watch(t.Context())
		if synctest.Wait(); c.Reachable() {
			t.Error("reachable while down")
		}
		server.Down.Store(false)
		for _, skew := range []time.Duration{0, time.Hour, -time.Hour} {
			server.Skew.Store(int64(skew))
			time.Sleep(watchInterval + retryInterval)
			synctest.Wait()
			data, err := c.Verify(t.Context(), server.Data(token), time.Now())
			if left := time.Until(data.Expires); err != nil || !c.Reachable() || left <= server.TTL-time.Second || left > server.TTL {
				t.Errorf("skew %s: %s left, error %v", skew, left, err)
			}
		}
	})
}

func TestAsksAgainForDataSignedInItsLastMoment(t *testing.T) {
	bubble(t, func(t *testing.T, server *logintest.Server, token string) {
		server.TTL = 0
		c := newClient(network(func(r *http.Request) (*http.Response, error) {
			if server.Refreshes.Load() == 1 {
				server.TTL = time.Second
			}
			return server.RoundTrip(r)
		}), "one")
		if data, err := c.Refresh(t.Context(), token); err != nil || time.Until(data.Expires) != time.Second {
			t.Errorf("%s left, error %v", time.Until(data.Expires), err)
		}
	})
}

func TestForeign404IsAnOutage(t *testing.T) {
	bubble(t, func(t *testing.T, server *logintest.Server, token string) {
		transport := network(func(r *http.Request) (*http.Response, error) {
			if r.URL.Host == "lost" && r.URL.Path == "/sigkey" {
				return &http.Response{StatusCode: http.StatusNotFound, Body: io.NopCloser(strings.NewReader("404 page not found"))}, nil
			}
			return server.RoundTrip(r)
		})
		signed := server.Data(token)
		if _, err := newClient(transport, "lost").Verify(t.Context(), signed, time.Now()); err == nil || errors.Is(err, ErrRefused) {
			t.Errorf("with no other address: %v", err)
		}
		if _, err := newClient(transport, "lost", "two").Verify(t.Context(), signed, time.Now()); err != nil {
			t.Errorf("with another address: %v", err)
		}
		server.ChangeKey()
		if _, err := newClient(transport, "lost", "two").Verify(t.Context(), signed, time.Now()); !errors.Is(err, ErrRefused) {
			t.Errorf("with the key withdrawn: %v", err)
		}
	})
}
