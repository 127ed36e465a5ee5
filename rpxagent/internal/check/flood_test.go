package check

import (
	"context"
	"encoding/base64"
	"fmt"
	"log/slog"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ipasso/ipasso/internal/credential"
	"github.com/ipasso/ipasso/internal/wire"
	"github.com/ipasso/ipasso/rpxagent/internal/backchannel"
	"github.com/ipasso/ipasso/rpxagent/internal/identity"
	"github.com/ipasso/ipasso/rpxagent/internal/logintest"
)

const flooder = "192.0.2.66"

// meter counts signature checks of data that came with a request.
type meter struct {
	identity.Server
	checks atomic.Int64
}

func (m *meter) Verify(ctx context.Context, signed string, at time.Time) (backchannel.UserData, error) {
	m.checks.Add(1)
	return m.Server.Verify(ctx, signed, at)
}

func (a *agent) metered() *meter {
	login, _ := url.Parse(logintest.URL)
	m := &meter{Server: backchannel.New(login, []*url.URL{login}, a.server, slog.New(slog.DiscardHandler))}
	a.resolver = identity.NewResolver(m, identity.UTF8, 1<<20)
	return m
}

// from returns the verdict on a client's cookies, and how long it took on the fake clock.
func (a *agent) from(client, cookies string) (Verdict, time.Duration) {
	req, start := page("https://wiki.corp.example/", cookies), time.Now()
	req.Client = []byte(client)
	return a.ask(req).Verdict, time.Since(start)
}

// flood sends a new request every millisecond, answered or not, until stop is called.
func (a *agent) flood(want Verdict, next func(n int) (client, cookies string)) (stop func()) {
	var running sync.WaitGroup
	var stopped atomic.Bool
	running.Go(func() {
		for n := 0; !stopped.Load(); n++ {
			client, cookies := next(n)
			running.Go(func() {
				if got, _ := a.from(client, cookies); got != want && (want == Allow || got != CannotTell) {
					a.t.Errorf("junk got verdict %d", got)
				}
			})
			time.Sleep(time.Millisecond)
		}
	})
	return func() { stopped.Store(true); running.Wait() }
}

func forge(signed string, n int) string {
	return signed[:strings.LastIndexByte(signed, '.')+1] + base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, "%064d", n))
}

func madeUp() string { return refresh(credential.New(credential.Refresh)) }

func TestFloodCostsLittleAndHoldsUpNobodyElse(t *testing.T) {
	for name, junk := range map[string]func(signed string, n int) (client, cookies string){
		"tokens":      func(string, int) (string, string) { return flooder, madeUp() },
		"forged data": func(signed string, n int) (string, string) { return flooder, data(forge(signed, n)) },
		"several of both": func(signed string, n int) (string, string) {
			return flooder, madeUp() + madeUp() + data(forge(signed, n)) + data(forge(signed, -n))
		},
		"tokens from a whole IPv6 network": func(_ string, n int) (string, string) { return fmt.Sprintf("2001:db8::%x", n), madeUp() },
		"tokens from no known address":     func(string, int) (string, string) { return "", madeUp() },
	} {
		t.Run(name, func(t *testing.T) {
			withAgent(t, func(t *testing.T, a *agent) {
				m, signed := a.metered(), a.server.Data(a.joe)
				a.want(Allow, refresh(a.joe))
				client, _ := junk(signed, 0)
				stop := a.flood(SignIn, func(n int) (string, string) { return junk(signed, n) })
				defer stop()
				time.Sleep(2 * time.Second)

				// 16 on credit, 16 that fill the lane, 200 a second, and joe's.
				if work := m.checks.Load() + a.server.Refreshes.Load(); work > 16+16+2*200+1 {
					t.Errorf("2,000 junk requests caused %d refreshes and signature checks", work)
				}
				if verdict, waited := a.from(client, refresh(a.joe)); verdict != Allow || waited != 0 {
					t.Errorf("a cached user at the flood's address got verdict %d after %s", verdict, waited)
				}
				// One address in 4,096 shares the flood's account, by a random hash.
				heldUp := 0
				for n := range 20 {
					token := a.server.SignIn(wire.User{Username: fmt.Sprint("user", n)})
					cookies := []string{refresh(token), data(a.server.Data(token))}[n%2]
					if verdict, waited := a.from(fmt.Sprint("198.51.100.", n), cookies); verdict != Allow || waited != 0 {
						heldUp++
					}
				}
				if heldUp > 2 {
					t.Errorf("%d of 20 unknown sessions at other addresses were held up", heldUp)
				}
			})
		})
	}
}

func TestReturningUserSkipsTheFloodsQueue(t *testing.T) {
	withAgent(t, func(t *testing.T, a *agent) {
		a.want(Allow, refresh(a.joe))
		time.Sleep(time.Hour) // the cache has long dropped the data
		defer a.flood(SignIn, func(int) (string, string) { return flooder, madeUp() })()
		time.Sleep(time.Second)
		if verdict, waited := a.from(flooder, refresh(a.joe)); verdict != Allow || waited != 0 {
			t.Errorf("verdict %d after %s", verdict, waited)
		}
	})
}

func TestRealTokenBuysNoSignatureChecks(t *testing.T) {
	withAgent(t, func(t *testing.T, a *agent) {
		m, signed := a.metered(), a.server.Data(a.joe)
		a.want(Allow, refresh(a.joe))
		stop := a.flood(Allow, func(n int) (string, string) { return flooder, refresh(a.joe) + data(forge(signed, n)) })
		time.Sleep(time.Second)
		if stop(); m.checks.Load() > 16 {
			t.Errorf("%d signature checks", m.checks.Load())
		}
	})
}

func TestRealSessionsAtASuspectAddressAreNotSlowed(t *testing.T) {
	withAgent(t, func(t *testing.T, a *agent) {
		for range 50 {
			a.from(flooder, madeUp())
		}
		time.Sleep(time.Second)
		for n := range 100 {
			if verdict, waited := a.from(flooder, refresh(a.server.SignIn(wire.User{Username: fmt.Sprint("user", n)}))); verdict != Allow || waited != 0 {
				t.Fatalf("session %d got verdict %d after %s", n, verdict, waited)
			}
		}
	})
}
