package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ipasso/ipasso/internal/lab"
	"github.com/ipasso/ipasso/internal/lab/idp"
	"github.com/ipasso/ipasso/internal/lab/kdc"
	"github.com/ipasso/ipasso/internal/lab/postgres"
)

// wantOnce sends a request three times to each replica, all at once, and wants one 200.
func wantOnce(t *testing.T, replicas []*lab.Site, client *http.Client, refusal int, build func(origin string) *http.Request) {
	t.Helper()
	answers, start := make([]answer, 3*len(replicas)), make(chan struct{})
	var sending sync.WaitGroup
	for i := range answers {
		r := build(replicas[i%len(replicas)].URL)
		sending.Go(func() {
			<-start
			var err error
			if answers[i], err = try(client, r); err != nil {
				t.Error(err)
			}
		})
	}
	close(start)
	sending.Wait()
	honoured := 0
	for _, a := range answers {
		if a.status == http.StatusOK {
			honoured++
		} else {
			wantNoSession(t, a.want(t, refusal))
		}
	}
	if honoured != 1 {
		t.Errorf("it was honoured %d times", honoured)
	}
}

func TestReplicasShareWhatCountsOnce(t *testing.T) {
	t.Parallel()
	const callback = "https://app.ipasso.localhost/callback"
	realm := kdc.Start(t, lab.Realm)
	realm.AddUser(t, "joe", joe.Password)
	partner := idp.StartOpenID(t, time.Now)
	partner.Put(contractor)
	secret, file := lab.NewSecret(t)
	replicas := startReplicas(t, postgres.Start(t), lab.Options{KDC: realm, ServerTOML: fmt.Sprintf(
		"[throttle]\nuser_at_address = 2\n[[client]]\nid = 'app'\nredirect_uris = [%q]\nsecret_file = %q\ntrusted = true\ntokens.reuse_grace = '0s'\n%s",
		callback, file, partner.TOML(t, "partner", "allow_all = true"))})
	a, b := replicas[0], replicas[1]
	client, browser := a.Client(t), browserOf(t, a, "joe")
	tokenRequest := func(form string) func(string) *http.Request {
		return func(origin string) *http.Request {
			return request(t, http.MethodPost, origin+"/oidc/token", form+"&client_id=app&client_secret="+url.QueryEscape(secret),
				"Content-Type: application/x-www-form-urlencoded")
		}
	}
	codeRequest := func(t *testing.T) func(string) *http.Request {
		granted := get(t, browser, b.URL+"/oidc/authorize?response_type=code&scope=openid&client_id=app&redirect_uri="+callback)
		back, err := url.Parse(granted.want(t, http.StatusSeeOther).header.Get("Location"))
		succeed(t, err)
		return tokenRequest("grant_type=authorization_code&redirect_uri=" + callback + "&code=" + back.Query().Get("code"))
	}
	const rounds = 5

	t.Run("a code", func(t *testing.T) {
		for range rounds {
			wantOnce(t, replicas, client, http.StatusBadRequest, codeRequest(t))
		}
	})
	t.Run("a refresh token", func(t *testing.T) {
		for range rounds {
			issued := decode[struct {
				Token string `json:"refresh_token"`
			}](t, send(t, client, codeRequest(t)(a.URL)).want(t, http.StatusOK).body)
			wantOnce(t, replicas, client, http.StatusBadRequest, tokenRequest("grant_type=refresh_token&refresh_token="+issued.Token))
		}
	})
	t.Run("a Kerberos authenticator", func(t *testing.T) {
		for range rounds {
			ticket := "Authorization: Negotiate " + ticketClaiming(t, realm, lab.Realm)
			wantOnce(t, replicas, client, http.StatusForbidden, func(origin string) *http.Request {
				return request(t, http.MethodGet, origin+"/login/spnego", "", ticket)
			})
		}
	})
	t.Run("wrong passwords", func(t *testing.T) {
		for _, status := range []int{http.StatusUnauthorized, http.StatusTooManyRequests} {
			for _, replica := range replicas {
				postPassword(t, client, replica, "guessed", "wrong").want(t, status)
			}
		}
	})
	t.Run("a login begun at the other", func(t *testing.T) {
		traveller := withJar(t, a.Client(t))
		begin := get(t, traveller, a.URL+"/login/upstream/partner").want(t, http.StatusSeeOther)
		back := get(t, traveller, begin.header.Get("Location")+"&as="+contractor.Subject).want(t, http.StatusFound).header.Get("Location")
		if !strings.HasPrefix(back, a.URL) {
			t.Fatalf("the provider returns to %s", back)
		}
		done := get(t, traveller, b.URL+strings.TrimPrefix(back, a.URL)).want(t, http.StatusSeeOther)
		get(t, client, a.URL+"/refresh", "Cookie: "+domainCookies(t, done.cookies()).refreshOnly()).want(t, http.StatusOK)
	})
}
