package rule

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// AuthType is the scheme with which a client is asked for a token.
type AuthType string

// The schemes.
const (
	Bearer AuthType = "bearer"
	Basic  AuthType = "basic"
)

// Demand is the scopes that a rule or the proxy requires. The zero value requires none.
type Demand struct {
	Scopes []string
	// Any is set when one of the scopes is enough.
	Any      bool
	AuthType AuthType
}

func (d *Demand) metBy(p *Person) bool {
	held := 0
	for _, scope := range d.Scopes {
		if has(p.scopes, scope) {
			held++
		}
	}
	return held == len(d.Scopes) || (d.Any && held > 0)
}

// Missing returns the demanded scopes that p does not hold.
func (d *Demand) Missing(p *Person) []string {
	return slices.DeleteFunc(slices.Clone(d.Scopes), func(scope string) bool { return has(p.scopes, scope) })
}

// ParseDemand reads the query of /auth. It refuses what it does not know, since
// ignoring a misspelt parameter would let in people whom it should keep out.
func ParseDemand(query string) (*Demand, error) {
	values, err := url.ParseQuery(query)
	if err != nil {
		return nil, errors.New("the query is damaged")
	}
	d := new(Demand)
	for name, list := range values {
		switch only := strings.Join(list, "&"); {
		case name == "scope" && !slices.ContainsFunc(list, badScope):
			d.Scopes = list
		case name == "satisfy" && (only == "all" || only == "any"):
			d.Any = only == "any"
		case name == "auth_type" && (only == string(Bearer) || only == string(Basic)):
			d.AuthType = AuthType(only)
		default:
			return nil, fmt.Errorf("cannot use %.40q = %.80q", name, list[0])
		}
	}
	return d, nil
}

// badScope follows RFC 6749, section 3.3, so a scope can be quoted in a challenge.
func badScope(scope string) bool {
	return scope == "" || strings.ContainsFunc(scope, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\\' })
}
