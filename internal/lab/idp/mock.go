package idp

import (
	"net/http"
	"strings"
	"sync"

	"github.com/oauth2-proxy/mockoidc"

	"github.com/ipasso/ipasso/internal/lab/proc"
)

// StartMock runs mockoidc. It asks nothing, and signs in jane.doe, whose verified address
// is jane.doe@example.com and whose groups are engineering and design.
func StartMock(t proc.T) Registration {
	t.Helper()
	m, err := mockoidc.NewServer(nil)
	if err != nil {
		t.Fatalf("%v", err)
	}
	origin, serve := listen(t)
	m.ClientID, m.ClientSecret = ClientID, ClientSecret
	m.Server = &http.Server{Addr: strings.TrimPrefix(origin, "http://")}
	mux := http.NewServeMux()
	mux.HandleFunc(mockoidc.DiscoveryEndpoint, m.Discovery)
	mux.HandleFunc(mockoidc.AuthorizationEndpoint, m.Authorize)
	mux.HandleFunc(mockoidc.TokenEndpoint, m.Token)
	mux.HandleFunc(mockoidc.UserinfoEndpoint, m.Userinfo)
	mux.HandleFunc(mockoidc.JWKSEndpoint, m.JWKS)
	// Its session store has no lock.
	var mu sync.Mutex
	serve(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		mux.ServeHTTP(w, r)
	}))
	return Registration{"oidc", m.Issuer()}
}
