package handler

import (
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"io"
	"net/http"
	"slices"

	"github.com/ipasso/ipasso/internal/wire"
	"github.com/ipasso/ipasso/loginserver/internal/keyring"
)

// jwk is an Ed25519 public key as RFC 8037 spells it.
type jwk struct {
	Type      string `json:"kty"`
	Curve     string `json:"crv"`
	X         string `json:"x"`
	ID        string `json:"kid"`
	Algorithm string `json:"alg"`
	Use       string `json:"use"`
}

type jwkSet struct {
	Keys []jwk `json:"keys"`
}

func newJWK(key keyring.Public) jwk {
	return jwk{"OKP", "Ed25519", base64.RawURLEncoding.EncodeToString(key.Key), key.ID, "EdDSA", "sig"}
}

func (s *Server) signingKey(w http.ResponseWriter, r *http.Request) {
	key := s.Keys.Current()
	if id := r.URL.Query().Get("kid"); id != "" {
		live := s.Keys.Live()
		i := slices.IndexFunc(live, func(k keyring.Public) bool { return k.ID == id })
		if i < 0 {
			writeJSON(w, http.StatusNotFound, wire.Status{Error: "No live key has that id."})
			return
		}
		key = live[i]
	}
	if wantsJSON(r) {
		writeJSON(w, http.StatusOK, newJWK(key))
		return
	}
	der, err := x509.MarshalPKIXPublicKey(key.Key)
	if err != nil {
		s.outageJSON(w, r, err)
		return
	}
	w.Header().Set("Content-Type", "application/x-pem-file")
	_ = pem.Encode(w, &pem.Block{Type: "PUBLIC KEY", Bytes: der})
}

func (s *Server) signingKeys(w http.ResponseWriter, _ *http.Request) {
	var set jwkSet
	for _, key := range s.Keys.Live() {
		set.Keys = append(set.Keys, newJWK(key))
	}
	writeJSON(w, http.StatusOK, set)
}

func (s *Server) describeSite(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, http.StatusOK, wire.Site{
		Issuer: s.Site.URL.String(), CookieDomain: s.Site.CookieDomain, DataTTL: int(s.UserData.TTL.Seconds()),
		HandoffHosts: []string{}, ServerTime: wire.Seconds(s.Now()),
	})
}

func (s *Server) alive(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = io.WriteString(w, "ok\n")
}

func (s *Server) ready(w http.ResponseWriter, r *http.Request) {
	if err := s.Ready(r.Context()); err != nil {
		s.outageJSON(w, r, err)
		return
	}
	s.alive(w, r)
}
