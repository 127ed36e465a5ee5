package cookie_test

import (
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/ipasso/ipasso/cookie"
)

type vectorFile struct {
	Key              jose.JSONWebKey
	Issuer, Audience string
	Kinds            []cookie.Kind
	Now              int64
	Vectors          []struct {
		Name, Result, Data string
		Claims             *cookie.Claims
	}
}

func readVectors(t testing.TB) vectorFile {
	t.Helper()
	raw, err := os.ReadFile("testdata/vectors.json")
	if err != nil {
		t.Fatal(err)
	}
	var file vectorFile
	if err := json.Unmarshal(raw, &file); err != nil || len(file.Vectors) == 0 {
		t.Fatalf("no vectors: %v", err)
	}
	return file
}

func TestVectors(t *testing.T) {
	file := readVectors(t)
	v := cookie.Verifier{
		Keys:   oneKey{file.Key.Key.(ed25519.PublicKey), cookie.ErrUnknownKey},
		Issuer: file.Issuer, Audience: file.Audience, Kinds: file.Kinds,
		Now: func() time.Time { return time.Unix(file.Now, 0) },
	}
	for _, vector := range file.Vectors {
		claims, err := v.Verify(t.Context(), vector.Data)
		if verdict(err) != vector.Result || !reflect.DeepEqual(claims, vector.Claims) {
			t.Errorf("%s: got %+v, %v; want %s, %+v", vector.Name, claims, err, vector.Result, vector.Claims)
		}
	}
	if got, want := sign(t, rfcKey), file.Vectors[0].Data; got != want {
		t.Errorf("Sign gave\n%s, want the first vector\n%s", got, want)
	}
}

func TestVerifierSettings(t *testing.T) {
	same := func(*cookie.Claims) {}
	token := func(c *cookie.Claims) { c.Kind = cookie.KindToken }
	kinds := func(kinds ...cookie.Kind) func(*cookie.Verifier) {
		return func(v *cookie.Verifier) { v.Kinds = kinds }
	}
	at := func(when time.Time) func(*cookie.Verifier) {
		return func(v *cookie.Verifier) { v.Now = func() time.Time { return when } }
	}
	expiry := time.Unix(joe().ExpiresAt, 0)
	for _, tc := range []struct {
		name     string
		verifier func(*cookie.Verifier)
		claims   func(*cookie.Claims)
		want     string
	}{
		{"token by default", kinds(), token, "invalid"},
		{"token when listed", kinds(cookie.KindToken), token, "valid"},
		{"session when not listed", kinds(cookie.KindToken), same, "invalid"},
		{"empty list of kinds", func(v *cookie.Verifier) { v.Kinds = []cookie.Kind{} }, same, "invalid"},
		{"last instant", at(expiry.Add(-time.Nanosecond)), same, "valid"},
		{"at expiry", at(expiry), same, "expired"},
		{"real clock", func(v *cookie.Verifier) { v.Now = nil }, func(c *cookie.Claims) { c.ExpiresAt = 1 }, "expired"},
		{"no issuer", func(v *cookie.Verifier) { v.Issuer = "" }, func(c *cookie.Claims) { c.Issuer = "" }, "cannot tell"},
		{"no audience", func(v *cookie.Verifier) { v.Audience = "" }, func(c *cookie.Claims) { c.Audience = "" }, "cannot tell"},
		{"no keys", func(v *cookie.Verifier) { v.Keys = nil }, same, "cannot tell"},
		{"outage", func(v *cookie.Verifier) { v.Keys = oneKey{nil, errors.New("down")} }, same, "cannot tell"},
		{"source returns no key", func(v *cookie.Verifier) { v.Keys = oneKey{} }, same, "cannot tell"},
	} {
		v := verifier()
		tc.verifier(v)
		if _, err := v.Verify(t.Context(), sign(t, rfcKey, tc.claims)); verdict(err) != tc.want {
			t.Errorf("%s: got %v, want %s", tc.name, err, tc.want)
		}
	}
}

// onlyOriginals fails unless data is refused or is one of the valid vectors.
func onlyOriginals(t *testing.T, file vectorFile, data string) {
	t.Helper()
	claims, err := verifier().Verify(t.Context(), data)
	for _, vector := range file.Vectors {
		if vector.Data == data && vector.Result == "valid" {
			return
		}
	}
	if claims != nil || !errors.Is(err, cookie.ErrInvalid) {
		t.Fatalf("%q gave %+v, %v", data, claims, err)
	}
}

func FuzzVerify(f *testing.F) {
	file := readVectors(f)
	for _, vector := range file.Vectors {
		f.Add(vector.Data)
	}
	f.Fuzz(func(t *testing.T, data string) { onlyOriginals(t, file, data) })
}

func TestMutationsAreRefused(t *testing.T) {
	file := readVectors(t)
	random := rand.New(rand.NewPCG(1, 2))
	for range 3000 {
		data := []byte(file.Vectors[0].Data)
		for edits := 1 + random.IntN(2); edits > 0 && len(data) > 0; edits-- {
			switch i := random.IntN(len(data)); random.IntN(4) {
			case 0:
				data[i] ^= 1 << random.IntN(8)
			case 1:
				data = slices.Delete(data, i, i+1)
			case 2:
				data = slices.Insert(data, i, ".=\r\n \x00A-"[random.IntN(8)])
			case 3:
				data = data[:i]
			}
		}
		onlyOriginals(t, file, string(data))
	}
}
