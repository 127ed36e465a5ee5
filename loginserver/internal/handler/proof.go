package handler

import (
	"errors"
	"net/http"
	"net/url"
	"slices"

	"github.com/ipasso/ipasso/internal/wire"
	"github.com/ipasso/ipasso/loginserver/internal/identity"
	"github.com/ipasso/ipasso/loginserver/internal/portal"
	"github.com/ipasso/ipasso/loginserver/internal/session"
)

// demand is what a sign-in must offer beyond being live. It travels in the query
// of the login page and its probes.
type demand struct {
	// proof asks for the login host's own cookie.
	proof bool
	// member asks for someone who is not a guest.
	member bool
}

func readDemand(r *http.Request) demand {
	query := r.URL.Query()
	return demand{proof: query.Has("proof"), member: query.Has("member")}
}

func (d demand) query() url.Values {
	query := url.Values{}
	if d.proof {
		query.Set("proof", "1")
	}
	if d.member {
		query.Set("member", "1")
	}
	return query
}

// loginAddress is the login page that meets d and returns to rd.
func (d demand) loginAddress(rd string) string { return d.address(wire.LoginPath, rd) }

func (d demand) address(path, rd string) string {
	query := d.query()
	if rd != "" {
		query.Set("rd", rd)
	}
	return withQuery(path, query)
}

func withQuery(path string, query url.Values) string {
	if len(query) == 0 {
		return path
	}
	return path + "?" + query.Encode()
}

// identifyFor is identify, except that a session short of the demand counts as none.
func (s *Server) identifyFor(r *http.Request, d demand) (*visitor, error) {
	v, err := s.identify(r)
	if err == nil && v.state == wire.Valid && d.member && v.path.User.Source == identity.SourceGuest {
		v.state, v.path = wire.Unknown, nil
	}
	if err != nil || v.state != wire.Valid || !d.proof {
		return v, err
	}
	// Every host in the domain receives the other two cookies, so they prove nothing here.
	proofs, err := liveTokens(r, s.Site.proofCookie(), session.LoginProof, s.Tree.Lookup)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(v.held, func(held *session.Path) bool {
		return slices.ContainsFunc(proofs, func(proof *session.Path) bool { return proof.Grant.ID == held.Grant.ID })
	})
	if i < 0 {
		v.state, v.path = wire.Unknown, nil
	} else {
		v.path = v.held[i]
	}
	return v, nil
}

// action is a route for someone who has proved that they signed in at this host.
type action func(http.ResponseWriter, *http.Request, portal.Actor) error

var (
	notSignedIn = refusal{http.StatusUnauthorized, "Not signed in", "Sign in at the login server first. Tokens and the cookies that apps see are not enough here."}
	notAdmin    = refusal{http.StatusForbidden, "Admins only", "You are not in any of the site's admin groups."}
)

// proven guards a page: a browser without the proof is sent to sign in.
func (s *Server) proven(act action) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		need := demand{proof: true}
		v, err := s.identifyFor(r, need)
		switch {
		case err != nil:
		case v.state == wire.Valid:
			err = act(w, r, s.Portal.Actor(v.path, s.caller(r)))
		case r.Method == http.MethodGet && !wantsJSON(r):
			seeOther(w, need.loginAddress(r.URL.RequestURI()))
		default:
			s.refuse(w, r, notSignedIn)
		}
		if err != nil {
			s.refuse(w, r, s.explain(w, r, err))
		}
	}
}

// explain turns a service's error into what the public may see of it.
func (s *Server) explain(w http.ResponseWriter, r *http.Request, err error) refusal {
	if invalid, ok := errors.AsType[*portal.InvalidError](err); ok {
		return refusal{http.StatusBadRequest, "Request refused", invalid.Message}
	}
	switch {
	case errors.Is(err, portal.ErrNotAdmin):
		return notAdmin
	case errors.Is(err, identity.ErrNotFound):
		return notFound
	}
	return s.outage(w, r, err)
}
