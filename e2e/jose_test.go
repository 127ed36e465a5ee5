package e2e

import (
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/ipasso/ipasso/internal/lab"
)

func TestCookieVerifiesWithAnotherLibrary(t *testing.T) {
	t.Parallel()
	site := lab.Start(t, programs, lab.Options{DataTTL: time.Minute})
	site.AddUser(t, joe)
	client := site.Client(t)
	token, err := jwt.ParseSigned(signIn(t, site, "joe").data, []jose.SignatureAlgorithm{jose.EdDSA})
	if err != nil {
		t.Fatal(err)
	}

	block, _ := pem.Decode([]byte(get(t, client, site.URL+"/sigkey").want(t, http.StatusOK).body))
	if block == nil {
		t.Fatal("/sigkey is not PEM")
	}
	fromPEM, err := x509.ParsePKIXPublicKey(block.Bytes)
	if err != nil {
		t.Fatal(err)
	}
	for name, key := range map[string]any{
		"PEM":     fromPEM,
		"JWK":     decode[jose.JSONWebKey](t, get(t, client, site.URL+"/sigkey", "Accept: application/json").body),
		"key set": decode[jose.JSONWebKeySet](t, get(t, client, site.URL+"/.well-known/jwks.json").body),
	} {
		var standard jwt.Claims
		var user struct {
			Username string   `json:"username"`
			Name     string   `json:"name"`
			Groups   []string `json:"groups"`
		}
		if err := token.Claims(key, &standard, &user); err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if err := standard.Validate(jwt.Expected{Issuer: site.URL, AnyAudience: jwt.Audience{lab.Domain}}); err != nil || standard.Expiry == nil {
			t.Errorf("%s: %v in %+v", name, err, standard)
		}
		if user.Username != "joe" || user.Name != joe.Name || !slices.Equal(user.Groups, joe.Groups) {
			t.Errorf("%s: the cookie says %+v", name, user)
		}
	}
}
