package handler

import (
	"errors"
	"net/http"
	"strings"

	"github.com/ipasso/ipasso/internal/wire"
	"github.com/ipasso/ipasso/loginserver/internal/session"
)

// refresh trades a Bearer token, or else the refresh cookie, for user data.
func (s *Server) refresh(w http.ResponseWriter, r *http.Request) {
	if token, ok := bearerToken(r); ok {
		p, err := s.UserData.UseBearer(r.Context(), token)
		s.refreshToken(w, r, p, err)
		return
	}
	// An agent sends a hand-off host's cookie by itself. It is no session here.
	if held := cookieValues(r, wire.RefreshCookie); len(held) == 1 && session.TypeOf(held[0]) == session.HostCookie {
		p, err := s.UserData.Lookup(r.Context(), held[0], session.HostCookie)
		s.refreshToken(w, r, p, err)
		return
	}
	v, err := s.identifyFor(r, demand{})
	switch {
	case err != nil:
		s.outageJSON(w, r, err)
	case v.state != wire.Valid:
		s.writeStatus(w, r, http.StatusUnauthorized, v, "")
	case len(v.held) == 0: // user data alone buys nothing
		s.writeStatus(w, r, http.StatusUnauthorized, &visitor{state: wire.Invalid}, "")
	default:
		s.writeUserData(w, r, v.path)
	}
}

func bearerToken(r *http.Request) (string, bool) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.TrimSpace(token), strings.EqualFold(scheme, "Bearer")
}

func (s *Server) refreshToken(w http.ResponseWriter, r *http.Request, p *session.Path, err error) {
	switch {
	case errors.Is(err, session.ErrDead):
		w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`)
		writeJSON(w, http.StatusUnauthorized, wire.Status{State: wire.Invalid})
	case err != nil:
		s.outageJSON(w, r, err)
	default:
		s.writeUserData(w, r, p)
	}
}

func (s *Server) writeUserData(w http.ResponseWriter, r *http.Request, p *session.Path) {
	data, err := s.UserData.Sign(p)
	if err != nil {
		s.outageJSON(w, r, err)
		return
	}
	if p.Token.Type == session.RefreshCookie {
		s.setData(w, data)
	}
	writeJSON(w, http.StatusOK, wire.Refreshed{
		Status: validStatus(p), Data: data.Signed, ExpiresAt: p.ExpiresAt().Unix(), ServerTime: wire.Seconds(s.Now()),
	})
}
