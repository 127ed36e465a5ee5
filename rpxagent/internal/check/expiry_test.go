package check

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/ipasso/ipasso/cookie"
	"github.com/ipasso/ipasso/internal/credential"
)

// Whatever the agent has cached, and whatever mix of cookies, outages, slow answers and
// junk came before, nothing passes after its expiry or data_ttl after its revocation.
func TestNoCacheOutlastsExpiryOrRevocation(t *testing.T) {
	allowed, refusedLate := 0, 0
	for seed := range uint64(40) {
		withRules(t, func(t *testing.T, a *agent) {
			random := rand.New(rand.NewPCG(seed, 5))
			s := a.server
			s.TTL = []time.Duration{time.Second, 3 * time.Second, 10 * time.Second}[random.IntN(3)]
			s.Delay = []time.Duration{0, 300 * time.Millisecond, 2 * time.Second}[random.IntN(3)]
			s.Skew.Store(int64(random.IntN(40_000)-20_000) * int64(time.Millisecond))
			session, token := s.Mint(credential.Refresh, ann, "read"), s.Mint(credential.Personal, ann, "read")

			// The two end together: by an expiry known from the start, or by revocation.
			end := time.Now().Add(2*s.TTL + time.Duration(random.Int64N(int64(s.TTL))))
			lastChance := end
			if seed%2 == 0 {
				s.EndAt = end.Add(time.Duration(s.Skew.Load()))
			} else {
				lastChance = end.Add(s.TTL)
				time.AfterFunc(time.Until(end), func() { s.Revoke(session); s.Revoke(token) })
			}

			type held struct {
				signed  string
				expires time.Time
			}
			var jar []held
			for time.Now().Before(end.Add(3 * s.TTL)) {
				if time.Now().Before(end) && (jar == nil || random.IntN(8) == 0) { // as from another agent
					var h held
					h.signed = s.Data(session, func(c *cookie.Claims) { h.expires = time.Unix(c.ExpiresAt, 0).Add(-time.Duration(s.Skew.Load())) })
					jar = append(jar, h)
				}
				old, limit := jar[max(0, len(jar)-1-random.IntN(3))], lastChance
				var req *Request
				switch random.IntN(5) {
				case 0:
					req = call("/api", refresh(session), "")
				case 1:
					req = call("/api", refresh(session)+data(old.signed), "")
				case 2:
					req = call("/api", madeUp()+refresh(session), "")
				case 3:
					req = call("/api", "", "Bearer "+token)
				default:
					req, limit = call("/api", data(old.signed), ""), old.expires
				}
				s.Down.Store(random.IntN(6) == 0)
				late := time.Since(limit)
				switch passed := a.ask(req).Verdict == Allow; {
				case passed && late >= 0:
					t.Fatalf("seed %d: passed %s too late, with data_ttl %s: %.60s%s", seed, late, s.TTL, req.Cookies[0], req.Authorization)
				case passed:
					allowed++
				case late >= 0:
					refusedLate++
				}
				time.Sleep(time.Duration(random.Int64N(int64(s.TTL / 6))))
			}
		})
	}
	if allowed < 200 || refusedLate < 200 {
		t.Errorf("only %d requests passed and %d came too late", allowed, refusedLate)
	}
}

func TestBusyTokenStopsExactlyAtItsExpiry(t *testing.T) {
	withRules(t, func(t *testing.T, a *agent) {
		a.server.EndAt = time.Now().Add(25 * time.Second)
		req := call("/api", "", "Bearer "+a.server.Mint(credential.Personal, ann, "read"))
		for range 800 {
			if passed, live := a.ask(req).Verdict == Allow, time.Now().Before(a.server.EndAt); passed != live {
				t.Fatalf("passed is %t, %s after the expiry", passed, time.Since(a.server.EndAt))
			}
			time.Sleep(50 * time.Millisecond)
		}
	})
}
