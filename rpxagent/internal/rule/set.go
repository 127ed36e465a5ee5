package rule

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"github.com/ipasso/ipasso/internal/hosts"
)

// Why a request has no rules.
var (
	ErrUnnamedHost   = errors.New("some rules name hosts, and none names this one")
	ErrAmbiguousPath = errors.New("backends disagree on where this path leads, and the rules differ by path")
	ErrNoMethod      = errors.New("a rule depends on the method, which the proxy did not send")
)

// Set is a list of rules, indexed so that a match costs the same however long
// the list is. It never changes.
type Set struct {
	count int
	// exact is by host and below by the domain of a wildcard. Only while both are
	// empty is there an everywhere.
	exact, below map[string]*site
	everywhere   *site
}

// site holds the rules for one host or wildcard. Each list is in the config's
// order and ends with the fallback.
type site struct {
	all []*Rule
	// chains has, for each rule's key, the rules at or above that path.
	chains  map[string][]*Rule
	longest int
}

func newSet(rules []*Rule) *Set {
	s := &Set{count: len(rules), exact: map[string]*site{}, below: map[string]*site{}}
	for _, r := range rules {
		sites := s.exact
		name, wildcard := strings.CutPrefix(r.Host, "*.")
		if wildcard {
			sites = s.below
		}
		if name != "" && sites[name] == nil {
			sites[name] = newSite(rules, r.Host)
		}
	}
	if len(s.exact)+len(s.below) == 0 {
		s.everywhere = newSite(rules, "")
	}
	return s
}

func newSite(rules []*Rule, host string) *site {
	s := &site{chains: map[string][]*Rule{}}
	for _, r := range rules {
		if r.coversHost(host) {
			s.all = append(s.all, r)
		}
	}
	s.all = append(s.all, fallback)
	for _, r := range s.all {
		var chain []*Rule
		for _, above := range s.all {
			if strings.HasPrefix(r.key, above.key) {
				chain = append(chain, above)
			}
		}
		s.chains[r.key], s.longest = chain, max(s.longest, len(r.key))
	}
	return s
}

// coversHost takes a host, or another rule's Host.
func (r *Rule) coversHost(host string) bool {
	domain, wildcard := strings.CutPrefix(r.Host, "*.")
	return r.Host == "" || r.Host == host || (wildcard && hosts.Below(host, domain))
}

// Len is the number of rules.
func (s *Set) Len() int { return s.count }

func (s *Set) site(host string) *site {
	if s.everywhere != nil {
		return s.everywhere
	}
	found := s.exact[host]
	for more := true; found == nil && more; {
		_, host, more = strings.Cut(host, ".")
		found = s.below[host]
	}
	return found
}

func (s *site) chain(key []byte) []*Rule {
	for key = key[:min(len(key), s.longest)]; ; key = key[:len(key)-1] {
		key = key[:bytes.LastIndexByte(key, '/')+1]
		if chain := s.chains[string(key)]; chain != nil { // "/" has one
			return chain
		}
	}
}

// Request is what picks the rules.
type Request struct {
	// Host is canonical.
	Host string
	// Target is the path and query, as the client wrote them.
	Target, Method []byte
	// Overridden is set when a header asks the backend to assume another method.
	Overridden bool
}

// Match is the rules of one request. Using one again saves its buffers.
type Match struct {
	// Rules must all be passed. The last matches however the request is read, and
	// each of the others only in some readings.
	Rules   []*Rule
	reading reading
}

// Match overwrites m with the rules of req. After an error, m admits nobody.
func (s *Set) Match(req Request, m *Match) error {
	m.Rules = m.Rules[:0]
	site := s.site(req.Host)
	if site == nil {
		return ErrUnnamedHost
	}
	path, _, _ := bytes.Cut(req.Target, []byte("?"))
	read, rules := &m.reading, site.all
	if site.longest == len("/") {
		path = nil // no rule has a path
	}
	if read.read(path); !read.open {
		rules = site.chain(read.key)
	}
	for _, r := range rules {
		under := len(read.key) >= len(r.key) && string(read.key[:len(r.key)]) == r.key
		beyond := !under && len(r.key) > len(read.key) && r.key[:len(read.key)] == string(read.key)
		maybe, surely := r.matchesMethod(req)
		switch {
		case !maybe, !under && !beyond:
			continue
		case beyond:
			m.Rules = m.Rules[:0]
			return ErrAmbiguousPath
		case r.Methods != nil && len(req.Method) == 0:
			m.Rules = m.Rules[:0]
			return ErrNoMethod
		}
		m.Rules = append(m.Rules, r)
		if surely && (r.Path == "" || literallyUnder(path, r.Path)) {
			break
		}
	}
	return nil
}

// matchesMethod minds that some frameworks take "post" for POST, and others do not.
func (r *Rule) matchesMethod(req Request) (maybe, surely bool) {
	if r.Methods == nil {
		return true, true
	}
	if req.Overridden || len(req.Method) == 0 {
		return true, false
	}
	i := slices.IndexFunc(r.Methods, func(method string) bool { return strings.EqualFold(method, string(req.Method)) })
	return i >= 0, i >= 0 && r.Methods[i] == string(req.Method)
}
