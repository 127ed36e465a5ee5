package logintest

import (
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"net/url"

	"github.com/ipasso/ipasso/cookie"
	"github.com/ipasso/ipasso/internal/credential"
	"github.com/ipasso/ipasso/internal/wire"
)

type grant struct{ token, host, challenge, rd string }

// HandOff signs user in at an address of wire.HandoffPath, and returns the callback's query.
func (s *Server) HandOff(address string, user wire.User) string {
	u, _ := url.Parse(address)
	rd, challenge := u.Query().Get("rd"), u.Query().Get("challenge")
	back, _ := url.Parse(rd)
	code, host := credential.New(credential.Code), back.Hostname()
	s.codes.Store(code, grant{s.Mint(credential.Host, user, "", func(c *cookie.Claims) { c.Audience = host }), host, challenge, rd})
	return url.Values{"code": {code}, "challenge": {challenge}}.Encode()
}

func (s *Server) redeem(w http.ResponseWriter, r *http.Request) {
	found, _ := s.codes.LoadAndDelete(r.PostFormValue("code"))
	sum := sha256.Sum256([]byte(r.PostFormValue("verifier")))
	if g, ok := found.(grant); ok && g.host == r.PostFormValue("host") && g.challenge == base64.RawURLEncoding.EncodeToString(sum[:]) {
		write(w, http.StatusOK, wire.Handoff{Token: g.token, MaxAge: 3600, Return: g.rd})
		return
	}
	write(w, http.StatusBadRequest, wire.Status{Error: "no such code"})
}
