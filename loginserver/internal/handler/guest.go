package handler

import (
	"cmp"
	"net/http"

	"github.com/ipasso/ipasso/loginserver/internal/signin"
)

func (s *Server) guestSubmit(w http.ResponseWriter, r *http.Request) {
	if !s.SignIn.Guests.Enabled {
		s.refuse(w, r, notFound)
		return
	}
	rd, ok := s.returnAddress(w, r)
	view := loginView{Return: rd}
	if !ok || !s.cookiesWork(w, r, view) {
		return
	}
	if err := s.signInWith(w, r, func(at signin.Attempt) (*signin.Opened, error) { return s.SignIn.Guest(r.Context(), at) }); err != nil {
		s.showLoginFailure(w, r, view, err)
		return
	}
	seeOther(w, cmp.Or(rd, home))
}
