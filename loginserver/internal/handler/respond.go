package handler

import (
	"bytes"
	"encoding/json"
	"errors"
	"mime"
	"net/http"
	"strings"

	"github.com/ipasso/ipasso/internal/message"
	"github.com/ipasso/ipasso/internal/wire"
	"github.com/ipasso/ipasso/web"
)

// refusal is a failure as the public may see it.
type refusal struct {
	Status         int
	Title, Message message.Text
}

var (
	notFound    = refusal{http.StatusNotFound, message.New("refusal.not_found_title"), message.New("refusal.not_found")}
	wrongMethod = refusal{http.StatusMethodNotAllowed, message.New("refusal.method_title"), message.New("refusal.method")}
	crossOrigin = refusal{http.StatusForbidden, message.New("refusal.form_title"), message.New("refusal.cross_origin")}
	badForm     = refusal{http.StatusBadRequest, message.New("refusal.form_title"), message.New("refusal.bad_form")}
	tooLarge    = refusal{http.StatusRequestEntityTooLarge, message.New("refusal.form_title"), message.New("refusal.too_large")}
	unavailable = refusal{http.StatusServiceUnavailable, message.New("refusal.unavailable_title"), message.New("refusal.unavailable")}
)

// refuse answers with a page, or with JSON in English to a caller that asks for it.
func (s *Server) refuse(w http.ResponseWriter, r *http.Request, f refusal) {
	if wantsJSON(r) {
		writeJSON(w, f.Status, wire.Status{Error: f.Message.String()})
		return
	}
	render(s, w, r, f.Status, "refusal", f)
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
	writeJSON(w, f.Status, wire.Status{Error: f.Message.String()})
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

func render[T any](s *Server, w http.ResponseWriter, r *http.Request, status int, page string, view T) {
	var body bytes.Buffer
	if err := web.Render(&body, s.Site.pageFrame(r), page, view); err != nil {
		s.Log.Error("cannot render a page", "page", page, "error", err)
		http.Error(w, "The page cannot be shown.", http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Add("Vary", "Accept-Language")
	w.WriteHeader(status)
	_, _ = body.WriteTo(w)
}

// seeOther redirects to an address exactly as given; http.Redirect would tidy it.
func seeOther(w http.ResponseWriter, address string) {
	w.Header().Set("Location", address)
	w.WriteHeader(http.StatusSeeOther)
}
