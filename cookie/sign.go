package cookie

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"
)

const (
	algorithm = "EdDSA"
	mediaType = "ipasso-data+jwt"

	// maxLength leaves 400 of a cookie's 4,096 bytes for its name and attributes.
	maxLength = 4096 - 400
)

var encoding = base64.RawURLEncoding.Strict()

// KeyID returns the id of a signing key: its RFC 7638 thumbprint.
func KeyID(key ed25519.PublicKey) string {
	sum := sha256.Sum256([]byte(`{"crv":"Ed25519","kty":"OKP","x":"` + encoding.EncodeToString(key) + `"}`))
	return encoding.EncodeToString(sum[:])
}

// Sign returns the claims as a compact JWS that fits in a cookie. If the groups
// make it too long, or GroupsOverflow is already set, it has "groups_overflow"
// in place of "groups". It fails if the rest is too long or any text is not UTF-8.
func Sign(claims Claims, key ed25519.PrivateKey) (string, error) {
	if len(key) != ed25519.PrivateKeySize {
		return "", errors.New("the signing key is not an Ed25519 private key")
	}
	if !validText(&claims) {
		return "", errors.New("the user data holds text that is not UTF-8")
	}
	if claims.Groups == nil {
		claims.Groups = []string{}
	}
	if claims.Methods == nil {
		claims.Methods = []string{}
	}
	id := KeyID(key.Public().(ed25519.PublicKey))
	head := encoding.EncodeToString([]byte(`{"alg":"` + algorithm + `","kid":"` + id + `","typ":"` + mediaType + `"}`))
	for {
		if claims.GroupsOverflow {
			claims.Groups = nil
		}
		payload, err := marshal(&claims)
		if err != nil {
			return "", err
		}
		input := head + "." + encoding.EncodeToString(payload)
		length := len(input) + len(".") + encoding.EncodedLen(ed25519.SignatureSize)
		if length <= maxLength {
			return input + "." + encoding.EncodeToString(ed25519.Sign(key, []byte(input))), nil
		}
		if claims.GroupsOverflow {
			return "", fmt.Errorf("the user data takes %d bytes without its groups, and a cookie holds %d; shorten the name, e-mail address or scopes", length, maxLength)
		}
		claims.GroupsOverflow = true
	}
}

// validText guards against encoding/json, which would give names that differ
// only in invalid bytes the same spelling.
func validText(c *Claims) bool {
	texts := []string{c.Issuer, c.Audience, string(c.Kind), c.Subject, c.SessionID, c.Credential, c.Username, c.Name, c.Email, c.Scope}
	invalid := func(text string) bool { return !utf8.ValidString(text) }
	return !slices.ContainsFunc(texts, invalid) && !slices.ContainsFunc(c.Groups, invalid) &&
		!slices.ContainsFunc(c.Methods, invalid) && !slices.ContainsFunc(c.Resources, invalid)
}

func marshal(claims *Claims) ([]byte, error) {
	var b bytes.Buffer
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(claims); err != nil { //nolint:gosec // Credential is a public id, not the secret
		return nil, err
	}
	return bytes.TrimSuffix(b.Bytes(), []byte("\n")), nil
}
