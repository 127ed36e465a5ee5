package handler

import (
	"bytes"
	"encoding/json"
	"errors"
	"mime"
	"net/http"
	"strings"

	"github.com/ipasso/ipasso/internal/wire"
	"github.com/ipasso/ipasso/web"
)

// refusal is a failure as the public may see it.
type refusal struct {
	Status  int
	Title   string
	Message string
}

var (
	notFound    = refusal{http.StatusNotFound, "Page not found", "There is nothing at this address."}
	wrongMethod = refusal{http.StatusMethodNotAllowed, "Wrong method", "This address does not take that kind of request."}
	crossOrigin = refusal{http.StatusForbidden, "Form refused", "The form was sent from another site. Open the page here and try again."}
	badForm     = refusal{http.StatusBadRequest, "Form refused", "The request is damaged. Forms must be sent as application/x-www-form-urlencoded."}
	tooLarge    = refusal{http.StatusRequestEntityTooLarge, "Form refused", "The request is larger than 64 KiB."}
	unavailable = refusal{http.StatusServiceUnavailable, "Unavailable", "Sign-on is unavailable right now. Try again in a moment."}
)

// refuse answers with a page, or with JSON to a caller that asks for it.
func (s *Server) refuse(w http.ResponseWriter, r *http.Request, f refusal) {
	if wantsJSON(r) {
		writeJSON(w, f.Status, wire.Status{Error: f.Message})
		return
	}
	render(s, w, f.Status, "refusal", f)
}

// outage logs a cause that the public must not see, and returns what it may.
func (s *Server) outage(w http.ResponseWriter, r *http.Request, cause error) refusal {
	if r.Context().Err() == nil {
		s.Log.ErrorContext(r.Context(), "unavailable", "route", r.URL.Path, "error", cause)
	}
	w.Header().Set("Retry-After", "5")
	return unavailable
}

// outageJSON is the 503 of a route that always answers JSON. It has no state.
func (s *Server) outageJSON(w http.ResponseWriter, r *http.Request, cause error) {
	f := s.outage(w, r, cause)
	writeJSON(w, f.Status, wire.Status{Error: f.Message})
}

// parseForm answers by itself, and reports false, if the form or query is damaged.
func (s *Server) parseForm(w http.ResponseWriter, r *http.Request) bool {
	err := r.ParseForm()
	mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	if _, large := errors.AsType[*http.MaxBytesError](err); large || r.ContentLength > maxBody {
		s.refuse(w, r, tooLarge)
		return false
	}
	if err != nil || (r.ContentLength != 0 && mediaType != "application/x-www-form-urlencoded") {
		s.refuse(w, r, badForm)
		return false
	}
	return true
}

func wantsJSON(r *http.Request) bool {
	if strings.HasPrefix(r.URL.Path, apiPrefix) {
		return true
	}
	accept := strings.ToLower(strings.Join(r.Header.Values("Accept"), ","))
	wanted, html := strings.Index(accept, "json"), strings.Index(accept, "text/html")
	return wanted >= 0 && (html < 0 || wanted < html)
}

func writeJSON[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only when the caller has gone
}

func render[T any](s *Server, w http.ResponseWriter, status int, page string, view T) {
	var body bytes.Buffer
	if err := web.Render(&body, page, view); err != nil {
		s.Log.Error("cannot render a page", "page", page, "error", err)
		http.Error(w, "The page cannot be shown.", http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = body.WriteTo(w)
}

// seeOther redirects to an address exactly as given; http.Redirect would tidy it.
func seeOther(w http.ResponseWriter, address string) {
	w.Header().Set("Location", address)
	w.WriteHeader(http.StatusSeeOther)
}
