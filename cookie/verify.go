package cookie

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"
)

// KeySource finds the login server's public keys.
type KeySource interface {
	// Key returns the key with this KeyID, or ErrUnknownKey when the server does
	// not have it. Any other error is an outage.
	Key(ctx context.Context, id string) (ed25519.PublicKey, error)
}

// Verifier checks user data. It is safe for concurrent use if its Keys are.
type Verifier struct {
	Keys KeySource
	// Issuer and Audience are required. Issuer must equal the data's, and Audience its
	// audience or one of its Resources.
	Issuer, Audience string
	// Kinds lists the kinds to admit. Nil admits only KindSession.
	Kinds []Kind
	// Now is the clock. Nil means time.Now.
	Now func() time.Time
}

// Verify returns the claims of data that is well formed, signed by a live key,
// meant for this Verifier and not expired. There is no leeway on expiry.
//
// An error that matches ErrInvalid is a verdict on the data. Any other means
// that there is no verdict now, and is no reason to sign anyone out.
func (v *Verifier) Verify(ctx context.Context, data string) (*Claims, error) {
	if v.Keys == nil || v.Issuer == "" || v.Audience == "" {
		return nil, errors.New("a cookie.Verifier needs Keys, Issuer and Audience")
	}
	signed, err := parse(data)
	if err != nil {
		return nil, err
	}
	key, err := v.Keys.Key(ctx, signed.keyID)
	if err != nil {
		return nil, err
	}
	if len(key) != ed25519.PublicKeySize {
		return nil, errors.New("the key source returned no Ed25519 public key")
	}
	if !ed25519.Verify(key, []byte(signed.input), signed.signature) {
		return nil, invalid("wrong signature")
	}
	var claims Claims
	if !utf8.Valid(signed.payload) || json.Unmarshal(signed.payload, &claims) != nil {
		return nil, invalid("malformed claims")
	}
	if err := v.check(&claims); err != nil {
		return nil, err
	}
	return &claims, nil
}

func (v *Verifier) check(c *Claims) error {
	kinds, now := v.Kinds, v.Now
	if kinds == nil {
		kinds = []Kind{KindSession}
	}
	if now == nil {
		now = time.Now
	}
	switch {
	case c.Issuer != v.Issuer:
		return fmt.Errorf("%w: the issuer is %q, not %q", ErrInvalid, c.Issuer, v.Issuer)
	case c.Audience != v.Audience && !slices.Contains(c.Resources, v.Audience):
		return fmt.Errorf("%w: the audience is %q, not %q", ErrInvalid, c.Audience, v.Audience)
	case !slices.Contains(kinds, c.Kind):
		return fmt.Errorf("%w: the kind is %q, not one of %q", ErrInvalid, c.Kind, kinds)
	case c.Subject == "":
		return invalid("no subject")
	case c.GroupsOverflow == (c.Groups != nil):
		return invalid("it needs either groups or groups_overflow")
	case c.ExpiresAt <= 0:
		return invalid("no expiry")
	case now().Unix() >= c.ExpiresAt:
		return ErrExpired
	}
	return nil
}

// jws is user data that has the right form. Nothing in it is proven yet.
type jws struct {
	keyID, input       string
	payload, signature []byte
}

func parse(data string) (*jws, error) {
	if len(data) > maxLength {
		return nil, invalid("too long")
	}
	parts := strings.SplitN(data, ".", 4)
	if len(parts) != 3 {
		return nil, invalid("not a compact JWS")
	}
	var raw [3][]byte
	for i, part := range parts {
		var ok bool
		if raw[i], ok = decode(part); !ok {
			return nil, invalid("not base64url")
		}
	}
	var header struct {
		Algorithm string          `json:"alg"`
		KeyID     string          `json:"kid"`
		Type      string          `json:"typ"`
		Critical  json.RawMessage `json:"crit"`
	}
	switch err := json.Unmarshal(raw[0], &header); {
	case err != nil, header.Critical != nil, !wellFormedID(header.KeyID):
		return nil, invalid("malformed header")
	case header.Algorithm != algorithm, header.Type != mediaType:
		return nil, invalid("another kind of JWS")
	case len(raw[2]) != ed25519.SignatureSize:
		return nil, invalid("malformed signature")
	}
	return &jws{header.KeyID, data[:len(parts[0])+1+len(parts[1])], raw[1], raw[2]}, nil
}

// decode accepts one spelling of each value. encoding/base64 alone skips line ends.
func decode(text string) ([]byte, bool) {
	raw, err := encoding.DecodeString(text)
	return raw, err == nil && encoding.EncodedLen(len(raw)) == len(text)
}

func wellFormedID(id string) bool {
	raw, ok := decode(id)
	return ok && len(raw) == sha256.Size
}

func invalid(reason string) error { return fmt.Errorf("%w: %s", ErrInvalid, reason) }
