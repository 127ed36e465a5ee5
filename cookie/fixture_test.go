package cookie_test

import (
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"testing"
	"time"

	"github.com/ipasso/ipasso/cookie"
)

const (
	issuer   = "https://sso.corp.example"
	audience = "corp.example"
	now      = 1800000005
)

var b64 = base64.RawURLEncoding.EncodeToString

// rfcKey is the example key that RFC 8037 publishes in appendix A.1.
var rfcKey = func() ed25519.PrivateKey {
	seed, _ := base64.RawURLEncoding.DecodeString("nWGxne_9WmC6hEr0kuwsxERJxWl7MmkZcDusAxyuf2A")
	return ed25519.NewKeyFromSeed(seed)
}()

func public(key ed25519.PrivateKey) ed25519.PublicKey { return key.Public().(ed25519.PublicKey) }

func newKey() ed25519.PrivateKey {
	_, key, _ := ed25519.GenerateKey(nil)
	return key
}

func joe() cookie.Claims {
	return cookie.Claims{
		Issuer: issuer, Audience: audience, Kind: cookie.KindSession,
		Subject: "u1", SessionID: "s1", Credential: "c1",
		Username: "joe", Name: "Jörn 李", Email: "joe@corp.example",
		Groups: []string{"staff", "sales,admins"}, Scope: "read:data write:data", Methods: []string{"kerberos"},
		AuthTime: 1799999000, IssuedAt: 1800000000, ExpiresAt: 1800000010,
	}
}

// sign signs joe's claims, after the changes.
func sign(t testing.TB, key ed25519.PrivateKey, changes ...func(*cookie.Claims)) string {
	t.Helper()
	claims := joe()
	for _, change := range changes {
		change(&claims)
	}
	data, err := cookie.Sign(claims, key)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// oneKey knows one key. It answers for any other with an error.
type oneKey struct {
	key       ed25519.PublicKey
	otherwise error
}

func (k oneKey) Key(_ context.Context, id string) (ed25519.PublicKey, error) {
	if id != cookie.KeyID(k.key) {
		return nil, k.otherwise
	}
	return k.key, nil
}

func verifier() *cookie.Verifier {
	return &cookie.Verifier{
		Keys: oneKey{public(rfcKey), cookie.ErrUnknownKey}, Issuer: issuer, Audience: audience,
		Now: func() time.Time { return time.Unix(now, 0) },
	}
}

func verdict(err error) string {
	switch {
	case err == nil:
		return "valid"
	case !errors.Is(err, cookie.ErrInvalid):
		return "cannot tell"
	case errors.Is(err, cookie.ErrExpired):
		return "expired"
	case errors.Is(err, cookie.ErrUnknownKey):
		return "unknown_key"
	}
	return "invalid"
}
