package demo

import (
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"reflect"
	"testing"
)

// through sends r to a proxy with this agent, and returns the answer and the
// headers that the app saw, which are nil if it was not reached.
func through(t *testing.T, agent http.HandlerFunc, r *http.Request) (*httptest.ResponseRecorder, http.Header) {
	t.Helper()
	t.Chdir(t.TempDir())
	if agent != nil {
		l, err := net.Listen("unix", agentSocket)
		if err != nil {
			t.Fatal(err)
		}
		server := &httptest.Server{Listener: l, Config: &http.Server{Handler: agent}}
		server.Start()
		defer server.Close()
	}
	p, err := newProxy(site{dir: ".", port: 8400}, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	defer p.close()
	var seen http.Header
	p.apps[wikiHost] = http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { seen = r.Header })
	w := httptest.NewRecorder()
	p.ServeHTTP(w, r)
	return w, seen
}

func TestTheAppSeesOnlyTheAgentsIdentity(t *testing.T) {
	const address = "http://wiki.ipasso.localhost:8400/a%2Fb?x=1&y=%26"
	r := httptest.NewRequest(http.MethodPost, address, nil)
	for _, name := range []string{"Remote-User", "Remote_User", "Remote-Groups", "Remote-Other", "Cookie", "Authorization", "X-Original-URL"} {
		r.Header.Set(name, "client")
	}
	w, seen := through(t, func(w http.ResponseWriter, r *http.Request) {
		got := []string{r.Method, r.RequestURI, r.Header.Get("X-Original-URL"), r.Header.Get("X-Original-Method"), r.Header.Get("Cookie")}
		if !reflect.DeepEqual(got, []string{"GET", "/auth", address, "POST", "client"}) {
			t.Errorf("the agent was asked %q", got)
		}
		w.Header().Set("Remote-User", "joe")
		w.Header().Set("Remote-Groups", "")
		w.Header().Set("Cookie", "cleaned=1")
		w.Header().Set("Set-Cookie", "renewed=1")
	}, r)
	want := http.Header{"Remote-User": {"joe"}, "Cookie": {"cleaned=1"}, "X-Original-Url": {"client"}}
	if !reflect.DeepEqual(seen, want) || w.Header().Get("Set-Cookie") != "renewed=1" {
		t.Errorf("the app saw %v, and the browser %v", seen, w.Header())
	}
}

func TestOnlyA200ReachesTheApp(t *testing.T) {
	answer := func(status int) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }
	}
	onlyAuth := func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/auth" {
			w.WriteHeader(http.StatusUnauthorized)
		}
	}
	const wiki = "http://wiki.ipasso.localhost"
	for _, tc := range []struct {
		name, address string
		agent         http.HandlerFunc
		want          int
	}{
		{"not signed in", wiki, answer(401), 401},
		{"not allowed", wiki, answer(403), 403},
		{"cannot tell", wiki, answer(503), 503},
		{"another success", wiki, answer(204), 502},
		{"no agent", wiki, nil, 503},
		{"the agent's page", wiki + "/.ipasso/denied", onlyAuth, 200},
		{"out of the agent's pages", wiki + "/.ipasso/%2e%2e/auth", onlyAuth, 401},
		{"a foreign host", "http://other.example", answer(200), 421},
		{"plain localhost", "http://localhost:8400", answer(200), 302},
	} {
		t.Run(tc.name, func(t *testing.T) {
			if w, seen := through(t, tc.agent, httptest.NewRequest(http.MethodGet, tc.address, nil)); w.Code != tc.want || seen != nil {
				t.Errorf("got %d, and the app saw %v", w.Code, seen)
			}
		})
	}
}
