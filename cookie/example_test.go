package cookie_test

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log"
	"net/http"
	"time"

	"github.com/ipasso/ipasso/cookie"
)

// A backend needs the login URL and the cookie domain.
func Example() {
	sso, err := cookie.NewMiddleware("https://sso.corp.example", "corp.example")
	if err != nil {
		log.Fatal(err)
	}
	hello := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := cookie.FromContext(r.Context())
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		fmt.Fprintln(w, "Hello,", user.Name)
	})
	http.Handle("/", sso.Require(hello))
	http.Handle("/admin/", sso.RequireGroup("admins", hello))
	log.Fatal(http.ListenAndServe("127.0.0.1:8080", nil))
}

// pinnedKey is a KeySource for tests that sign their own user data.
type pinnedKey ed25519.PublicKey

func (k pinnedKey) Key(_ context.Context, id string) (ed25519.PublicKey, error) {
	if id != cookie.KeyID(ed25519.PublicKey(k)) {
		return nil, cookie.ErrUnknownKey
	}
	return ed25519.PublicKey(k), nil
}

func ExampleVerifier_Verify() {
	publicKey, privateKey, _ := ed25519.GenerateKey(nil)
	data, err := cookie.Sign(cookie.Claims{
		Issuer: "https://sso.corp.example", Audience: "corp.example", Kind: cookie.KindSession,
		Subject: "u1", Username: "joe", ExpiresAt: time.Now().Add(time.Hour).Unix(),
	}, privateKey)
	if err != nil {
		log.Fatal(err)
	}

	v := cookie.Verifier{Keys: pinnedKey(publicKey), Issuer: "https://sso.corp.example", Audience: "corp.example"}
	for _, data := range []string{data, "forged"} {
		switch claims, err := v.Verify(context.Background(), data); {
		case errors.Is(err, cookie.ErrInvalid):
			fmt.Println("not signed in")
		case err != nil:
			fmt.Println("cannot tell:", err)
		default:
			fmt.Println("signed in as", claims.Username)
		}
	}
	// Output:
	// signed in as joe
	// not signed in
}
