package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ipasso/ipasso/internal/lab"
)

// countRefreshes relays an agent's calls, and returns the line for its config.
func countRefreshes(t *testing.T, site *lab.Site, count *atomic.Int32) string {
	t.Helper()
	target, err := url.Parse(site.URL)
	if err != nil {
		t.Fatal(err)
	}
	relay := httptest.NewServer(&httputil.ReverseProxy{
		Transport: site.Client(t).Transport,
		Rewrite: func(r *httputil.ProxyRequest) {
			if r.In.URL.Path == "/refresh" {
				count.Add(1)
			}
			r.SetURL(target)
		},
	})
	t.Cleanup(relay.Close)
	return fmt.Sprintf("backchannel_urls = [%q]", relay.URL)
}

func TestOneRefreshServesManyRequests(t *testing.T) {
	t.Parallel()
	// The user data outlasts the test, so that however slow the machine, one refresh is right.
	site := lab.Start(t, programs, lab.Options{DataTTL: 5 * time.Minute})
	site.AddUser(t, joe)
	for _, proxy := range lab.Proxies {
		t.Run(proxy.Name, func(t *testing.T) {
			var refreshes atomic.Int32
			apps := site.StartAgent(t, countRefreshes(t, site, &refreshes)).StartApps(t, proxy)
			client := site.Client(t)
			cookie := "Cookie: " + signIn(t, site, "joe").refreshOnly()

			// The second round is a client, or a proxy, that drops our Set-Cookie.
			for round := range 2 {
				answers, errs := make([]answer, 50), make([]error, 50)
				var all sync.WaitGroup
				for i := range answers {
					r := request(t, http.MethodGet, apps.HTTP+"/", "", cookie)
					all.Go(func() { answers[i], errs[i] = try(client, r) })
				}
				all.Wait()
				for i, a := range answers {
					if errs[i] != nil {
						t.Fatal(errs[i])
					}
					wantJoe(t, a.want(t, http.StatusOK).seen(t))
				}
				if got := refreshes.Load(); got != 1 {
					t.Fatalf("%d refreshes after round %d", got, round+1)
				}
			}
		})
	}
}
