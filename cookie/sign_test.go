package cookie_test

import (
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/ipasso/ipasso/cookie"
)

func TestKeyIDIsTheThumbprintFromRFC8037(t *testing.T) {
	if got := cookie.KeyID(public(rfcKey)); got != "kPrK_qmxVWaYVA9wwBF6Iuo3vVzz7TxHCTwXBygrS4k" {
		t.Errorf("got %s", got)
	}
}

func TestAnotherLibraryVerifiesOurData(t *testing.T) {
	key := newKey()
	token, err := jwt.ParseSigned(sign(t, key), []jose.SignatureAlgorithm{jose.EdDSA})
	if err != nil {
		t.Fatal(err)
	}
	var standard jwt.Claims
	var own struct {
		Name string `json:"name"`
	}
	if err := token.Claims(public(key), &standard, &own); err != nil {
		t.Fatal(err)
	}
	expected := jwt.Expected{Issuer: issuer, Subject: "u1", AnyAudience: jwt.Audience{audience}, Time: time.Unix(now, 0)}
	if err := standard.ValidateWithLeeway(expected, 0); err != nil || own.Name != "Jörn 李" {
		t.Errorf("got %+v, %v", own, err)
	}
	if err := standard.ValidateWithLeeway(expected.WithTime(time.Unix(now+6, 0)), 0); !errors.Is(err, jwt.ErrExpired) {
		t.Errorf("after the expiry: %v", err)
	}
}

func TestWeVerifyAnotherLibrarysData(t *testing.T) {
	key := jose.JSONWebKey{Key: rfcKey, KeyID: cookie.KeyID(public(rfcKey))}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: key}, new(jose.SignerOptions).WithType("ipasso-data+jwt"))
	if err != nil {
		t.Fatal(err)
	}
	want := joe()
	data, err := jwt.Signed(signer).Claims(want).Serialize()
	if err != nil {
		t.Fatal(err)
	}
	if got, err := verifier().Verify(t.Context(), data); !reflect.DeepEqual(got, &want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestGroupsAreWholeOrMarkedAsOverflow(t *testing.T) {
	longest, overflows := 0, 0
	for size := 2250; size < 2330; size++ {
		group := strings.Repeat("g", size)
		data := sign(t, rfcKey, func(c *cookie.Claims) { c.Groups = []string{group} })
		claims, err := verifier().Verify(t.Context(), data)
		if err != nil {
			t.Fatal(err)
		}
		if member, err := claims.InGroup(group); errors.Is(err, cookie.ErrGroupsOverflow) {
			overflows++
		} else if !member {
			t.Fatalf("a group of %d bytes was lost", size)
		}
		line := http.Cookie{
			Name: cookie.Name, Value: data, Domain: strings.Repeat("a.", 126) + "a", Path: "/",
			MaxAge: 86400, Secure: true, HttpOnly: true, SameSite: http.SameSiteLaxMode,
		}
		if n := len("Set-Cookie: " + line.String()); n > 4096 {
			t.Fatalf("the line takes %d bytes", n)
		}
		longest = max(longest, len(data))
	}
	if overflows == 0 || longest < 3695 {
		t.Errorf("the limit was not reached: %d overflows, longest data %d bytes", overflows, longest)
	}
}

func manyGroups(c *cookie.Claims) {
	for i := range 150 {
		c.Groups = append(c.Groups, fmt.Sprintf("%0120d", i))
	}
}

func TestGroupStates(t *testing.T) {
	for name, tc := range map[string]struct {
		change func(*cookie.Claims)
		want   error
	}{
		"none":           {func(c *cookie.Claims) { c.Groups = nil }, nil},
		"with a comma":   {func(*cookie.Claims) {}, nil},
		"150 long ones":  {manyGroups, cookie.ErrGroupsOverflow},
		"already marked": {func(c *cookie.Claims) { c.GroupsOverflow = true }, cookie.ErrGroupsOverflow},
	} {
		claims, err := verifier().Verify(t.Context(), sign(t, rfcKey, tc.change))
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if member, err := claims.InGroup("admins"); member || !errors.Is(err, tc.want) {
			t.Errorf("%s: got %v, %v", name, member, err)
		}
	}
}

func TestSignRefuses(t *testing.T) {
	for name, claims := range map[string]cookie.Claims{
		"a huge name":        {Name: strings.Repeat("x", 3000)},
		"a Latin-1 username": {Username: "j\xf6rn"},
		"a Latin-1 group":    {Groups: []string{"b\xfcro"}},
	} {
		if data, err := cookie.Sign(claims, rfcKey); err == nil {
			t.Errorf("%s: signed as %s", name, data)
		}
	}
	if _, err := cookie.Sign(joe(), nil); err == nil {
		t.Error("signed without a key")
	}
}

func TestHasScope(t *testing.T) {
	claims := joe()
	for scope, want := range map[string]bool{"read:data": true, "write:data": true, "read": false, claims.Scope: false} {
		if claims.HasScope(scope) != want {
			t.Errorf("%q: want %v", scope, want)
		}
	}
	if new(cookie.Claims).HasScope("") {
		t.Error("no scopes include the empty scope")
	}
}
