// Package identity turns a request's credentials into a verified identity. It
// answers from a bounded cache, and asks the login server once per session however
// many requests wait.
package identity

import (
	"fmt"
	"hash/maphash"
	"strings"
	"sync/atomic"
	"time"

	"github.com/ipasso/ipasso/rpxagent/internal/backchannel"
	"github.com/ipasso/ipasso/rpxagent/internal/rule"
)

// Identity is one piece of verified user data. Its exported fields never change.
type Identity struct {
	backchannel.UserData
	Headers Headers
	Person  rule.Person
	// Resources is Claims.Resources, read.
	Resources []rule.Resource

	encoding Encoding
	// staleAt is when too little life is left for the way to a backend, so that a
	// request waits for a refresh.
	staleAt time.Time

	// renewAt is when a request starts a refresh that it does not wait for.
	renewAt  time.Time
	renewing atomic.Bool
	// previous and ignored are hashes of data cookies known to be no better than
	// this one, so that a client which keeps sending one costs no signature check.
	previous, ignored atomic.Uint64

	// goodIn is the edition of the revocations that last had nothing against it.
	goodIn atomic.Uint64
	// These say when its refresh last failed and was tried again, and when it was last
	// used under grace.
	failed, retried, lent moment

	size int
	// The cache's lock guards the rest.
	token        string
	older, newer *Identity
}

// minRenewedLife is the shortest data_ttl that is renewed ahead of time. Expiry
// is in whole seconds, so each early refresh gives up a second of the lifetime.
const minRenewedLife = 5 * time.Second

func newIdentity(data backchannel.UserData, encoding Encoding) (*Identity, error) {
	claims := &data.Claims
	// Escaping such a name could turn it into somebody else's.
	if name := claims.Username; name == "" || UTF8.text(name) != name {
		return nil, fmt.Errorf("the user name %q cannot be sent in a header; rename the user", name)
	}
	id := &Identity{UserData: data, Person: rule.NewPerson(claims), encoding: encoding, Headers: Headers{
		User:    encoding.text(claims.Username),
		Subject: encoding.text(claims.Subject),
		Name:    encoding.text(claims.Name),
		Email:   encoding.text(claims.Email),
		Groups:  encoding.list(claims.Groups),
		Scopes:  encoding.list(strings.Fields(claims.Scope)),
	}}
	id.Resources = rule.Resources(claims.Resources)
	life := time.Duration(claims.ExpiresAt-claims.IssuedAt) * time.Second
	id.staleAt = data.Expires.Add(-margin(life))
	if id.renewAt = id.staleAt; life >= minRenewedLife {
		id.renewAt = id.staleAt.Add(-max(life/11, 900*time.Millisecond))
	}
	// The claims take about as much room as the signed text or the headers that spell them.
	const fixed, perGroup = 1088, 40
	id.size = fixed + 2*len(data.Signed) + 2*id.Headers.Size() + perGroup*len(claims.Groups)
	return id, nil
}

// margin is the life that data should have left when it leaves for a backend,
// which may verify it. Data that lives one or two seconds has none to spare.
func margin(life time.Duration) time.Duration {
	switch {
	case life >= minRenewedLife:
		return min(max(life/10, time.Second), 5*time.Second)
	case life > 2*time.Second:
		return time.Second / 2
	}
	return 0
}

// AppendGroups spells those of wanted that the user is in, as Headers.Groups spells all.
func (id *Identity) AppendGroups(b []byte, wanted []string) []byte {
	start := len(b)
	for _, group := range wanted {
		if id.Person.InGroup(group) {
			if len(b) > start {
				b = append(b, ',')
			}
			b = id.encoding.appendItem(b, group)
		}
	}
	return b
}

// Age is how long before t the sign-in was, by the login server's clock.
func (id *Identity) Age(t time.Time) time.Duration {
	return time.Duration(id.Claims.ExpiresAt-id.Claims.AuthTime)*time.Second - id.Expires.Sub(t)
}

func (id *Identity) liveAt(t time.Time) bool { return t.Before(id.Expires) }

// follow carries over what was learnt about the data that id replaces.
func (id *Identity) follow(old *Identity, seed maphash.Seed) {
	id.previous.Store(maphash.String(seed, old.Signed))
	id.ignored.Store(old.ignored.Load())
	if id.Claims.ExpiresAt <= old.Claims.ExpiresAt && !old.renewAt.IsZero() {
		id.renewing.Store(old.renewing.Load()) // the session is ending: asking again gains nothing
	}
}
