package loginserver

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ipasso/ipasso/internal/wire"
	"github.com/ipasso/ipasso/loginserver/internal/account"
)

// The flags of authenticator data.
const (
	userPresent  = 0x01
	userVerified = 0x04
	keyAttached  = 0x40
)

// securityKey is an authenticator and its browser, written from the WebAuthn
// specification. A test changes a copy's fields to make it lie.
type securityKey struct {
	private              ed25519.PrivateKey
	id                   []byte
	handle, origin, rpID string
	flags                byte
	count                uint32
}

type passkeyOptions struct {
	PublicKey struct {
		Challenge string
		User      struct{ ID string }
	}
}

var encode64 = base64.RawURLEncoding.EncodeToString

func newSecurityKey() *securityKey {
	_, private, _ := ed25519.GenerateKey(nil)
	return &securityKey{private: private, id: []byte(rand.Text()), origin: siteURL, rpID: "sso.corp.example", flags: userPresent | userVerified}
}

func (b *browser) passkeyOptions(path string) passkeyOptions {
	b.site.t.Helper()
	return decode[passkeyOptions](b.post(path+"/options", nil, "Accept", "application/json").wantCode(200))
}

func (k *securityKey) data(kind string, o passkeyOptions, flags byte) (client, authenticator []byte) {
	k.count++
	rp := sha256.Sum256([]byte(k.rpID))
	return fmt.Appendf(nil, `{"type":%q,"challenge":%q,"origin":%q}`, kind, o.PublicKey.Challenge, k.origin),
		binary.BigEndian.AppendUint32(append(rp[:], k.flags|flags), k.count)
}

func (k *securityKey) form(client []byte, response string) url.Values {
	return url.Values{"credential": {fmt.Sprintf(`{"type":"public-key","id":%[1]q,"rawId":%[1]q,"response":{"clientDataJSON":%q,%s}}`,
		encode64(k.id), encode64(client), response)}}
}

func (k *securityKey) create(o passkeyOptions) url.Values {
	k.handle = o.PublicKey.User.ID
	client, data := k.data("webauthn.create", o, keyAttached)
	const coseEd25519 = "\xa4\x01\x01\x03\x27\x20\x06\x21\x58\x20"
	data = slices.Concat(data, make([]byte, 16), []byte{0, byte(len(k.id))}, k.id, []byte(coseEd25519), k.private[ed25519.SeedSize:])
	attestation := slices.Concat([]byte("\xa3\x63fmt\x64none\x67attStmt\xa0\x68authData\x58"), []byte{byte(len(data))}, data)
	return k.form(client, fmt.Sprintf(`"attestationObject":%q`, encode64(attestation)))
}

func (k *securityKey) sign(o passkeyOptions) url.Values {
	client, data := k.data("webauthn.get", o, 0)
	sum := sha256.Sum256(client)
	return k.form(client, fmt.Sprintf(`"authenticatorData":%q,"signature":%q,"userHandle":%q`,
		encode64(data), encode64(ed25519.Sign(k.private, slices.Concat(data, sum[:]))), k.handle))
}

func (b *browser) enrolKey(k *securityKey) *securityKey {
	b.site.t.Helper()
	b.post("/login/enrol", k.create(b.passkeyOptions("/login/enrol"))).wantCode(200).wantText("Your recovery codes")
	return k
}

// The two places at which a passkey is used.
const (
	alone    = "/login/passkey"
	asSecond = "/login/mfa"
)

func (b *browser) useKey(path string, k *securityKey) answer {
	b.site.t.Helper()
	return b.post(path, k.sign(b.passkeyOptions(path)))
}

func TestPasskeySignsInAloneOrSecond(t *testing.T) {
	s := newSite(t, requireFactor)
	s.addUser("joe", "analysts")
	wantLacks(t, s.browser().get("/login").Body.String(), "passkey")
	k := s.signedIn("joe").enrolKey(newSecurityKey())

	b := s.browser()
	b.get("/login").wantText("Sign in with a passkey")
	b.useKey(alone, k).wantLocation("/status")
	wantEqual(t, b.amr(), "[passkey mfa]")
	b = s.signedIn("joe")
	b.useKey(asSecond, k).wantLocation("/status")
	wantEqual(t, b.amr(), "[pwd passkey mfa]")

	s.edit("joe", account.Change{Disabled: new(true)})
	s.browser().useKey(alone, k).wantCode(401)
}

func TestAPasskeyThatLiesIsRefused(t *testing.T) {
	s := newSite(t, "[mfa]\nrequire_all = true")
	s.addUser("joe")
	s.addUser("ann")
	joes, anns := s.signedIn("joe").enrolKey(newSecurityKey()), s.signedIn("ann").enrolKey(newSecurityKey())
	for _, path := range []string{alone, asSecond} {
		b := s.signedIn("joe")
		for name, lie := range map[string]func(*securityKey){
			"a sibling's origin":    func(k *securityKey) { k.origin = "https://wiki.corp.example" },
			"another port":          func(k *securityKey) { k.origin += ":8444" },
			"the parent domain":     func(k *securityKey) { k.rpID = "corp.example" },
			"nobody touched it":     func(k *securityKey) { k.flags = userVerified },
			"another's signature":   func(k *securityKey) { k.private = anns.private },
			"another's key":         func(k *securityKey) { k.private, k.id, k.count = anns.private, anns.id, 99 },
			"another's name":        func(k *securityKey) { k.handle = anns.handle },
			"a name that is no id":  func(k *securityKey) { k.handle = encode64([]byte("\x00\xff")) },
			"a count that stands":   func(k *securityKey) { k.count-- },
			"a count that is reset": func(k *securityKey) { k.count = ^uint32(0) },
		} {
			liar := *joes
			lie(&liar)
			if got := b.useKey(path, &liar).Code; got != 401 || b.cookie(wire.RefreshCookie) != "" {
				t.Fatalf("%s at %s: status %d", name, path, got)
			}
		}
		b.post(path, url.Values{"credential": {"{}"}}).wantCode(401)
		b.useKey(path, joes).wantCode(303)
	}
	s.signedIn("joe").useKey(asSecond, anns).wantCode(401)
}

func TestAChallengeIsGoodOnceBrieflyAndForItsPurpose(t *testing.T) {
	s := newSite(t)
	s.addUser("joe")
	s.addUser("ann")
	k := s.signedIn("joe").enrolKey(newSecurityKey())
	b := s.browser()
	options, late := b.passkeyOptions(alone), b.passkeyOptions(alone)
	b.post(alone, k.sign(options)).wantCode(303)
	s.browser().post(alone, k.sign(options)).wantCode(401)
	s.browser().post(alone, k.sign(s.signedIn("joe").passkeyOptions(asSecond))).wantCode(401)

	ann := s.signedIn("ann")
	ann.post("/login/enrol", newSecurityKey().create(b.passkeyOptions("/login/enrol"))).wantCode(400)
	twin, phished := *k, newSecurityKey()
	phished.origin = "https://wiki.corp.example"
	for _, refused := range []*securityKey{&twin, phished} {
		ann.post("/login/enrol", refused.create(ann.passkeyOptions("/login/enrol"))).wantCode(400)
	}
	s.advance(5 * time.Minute)
	s.browser().post(alone, k.sign(late)).wantCode(401)
	s.browser().useKey(alone, k).wantCode(303)
}

func TestAPasskeyAloneNeedsItsOwnersPIN(t *testing.T) {
	s := newSite(t)
	s.addUser("joe")
	s.addUser("ann")
	withPIN, without := s.signedIn("joe").enrolKey(newSecurityKey()), newSecurityKey()
	withPIN.flags, without.flags = userPresent, userPresent
	s.browser().useKey(alone, withPIN).wantCode(401)
	s.signedIn("joe").useKey(asSecond, withPIN).wantCode(303)

	s.signedIn("ann").enrolKey(without).flags |= userVerified // its finder has set one
	s.browser().useKey(alone, without).wantCode(401)
	s.signedIn("ann").useKey(asSecond, without).wantCode(303)
}

func TestAPasskeyDoesNotReplaceTheUpstream(t *testing.T) {
	s := newSite(t)
	s.usePartner(nil)
	k := s.throughPartner("1").enrolKey(newSecurityKey())
	s.browser().useKey(alone, k).wantCode(401)
	b := s.throughPartner("1")
	b.useKey(asSecond, k).wantCode(303)
	wantEqual(t, strings.Trim(b.amr(), "[]"), "upstream passkey mfa")
}
