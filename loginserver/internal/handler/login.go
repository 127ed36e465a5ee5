package handler

import (
	"cmp"
	"errors"
	"math"
	"net/http"
	"strconv"
	"strings"

	"github.com/ipasso/ipasso/internal/wire"
	"github.com/ipasso/ipasso/loginserver/internal/identity"
	"github.com/ipasso/ipasso/loginserver/internal/session"
	"github.com/ipasso/ipasso/loginserver/internal/signin"
	"github.com/ipasso/ipasso/loginserver/internal/throttle"
)

// home is where a sign-in without a return address ends.
const home = "/status"

// loginView fills the login page.
type loginView struct {
	wire.Status
	// Return is the return address as given, and Destination where it leads.
	Return, Destination string
	Username            string
	// Demand is the query that the script hands on to the probes.
	Demand            string
	CookieDomain      string
	PasswordChangeURL string
	// Kerberos and Certificate are the methods that the script tries.
	Kerberos, Certificate bool
	Problem               loginProblem
	// Minutes is the wait of a throttled user.
	Minutes   int
	Upstreams []upstreamChoice
	// Upstream names the provider that Problem is about.
	Upstream string
	// Guests offers the guest button; MembersOnly says why it is not there.
	Guests, MembersOnly bool
	// Elsewhere says that the page is not at the address that its form posts to.
	Elsewhere bool
}

// loginProblem picks the message beside the form.
type loginProblem string

const (
	wrongPassword     loginProblem = "wrong_password"
	passwordExpired   loginProblem = "password_expired"
	throttled         loginProblem = "throttled"
	cookiesBlocked    loginProblem = "cookies_blocked"
	upstreamCancelled loginProblem = "upstream_cancelled"
	upstreamRefused   loginProblem = "upstream_refused"
	cannotTell        loginProblem = "unavailable"
)

func (s *Server) showLogin(w http.ResponseWriter, r *http.Request, status int, view loginView) {
	d, guests := s.readDemand(r), s.SignIn.Guests.Enabled
	view.Demand, view.Elsewhere = withQuery("", d.query()), r.URL.Path != wire.LoginPath
	view.Upstreams, view.Guests, view.MembersOnly = s.upstreamChoices(d, view.Return), guests && !d.member && view.User == nil, guests && d.member
	view.Destination, view.CookieDomain = cmp.Or(view.Return, home), s.Site.CookieDomain
	view.Kerberos, view.Certificate = s.Tickets != nil, s.Certificates != nil
	s.Site.setCheck(w)
	render(s, w, status, "login", view)
}

func (s *Server) loginPage(w http.ResponseWriter, r *http.Request) {
	if !s.parseForm(w, r) {
		return
	}
	rd, ok := s.returnAddress(w, r)
	if !ok {
		return
	}
	v, err := s.greet(w, r)
	if err != nil {
		s.refuse(w, r, s.outage(w, r, err))
		return
	}
	if !s.backToUpstream(w, r, v, rd) {
		s.showLogin(w, r, http.StatusOK, loginView{Status: v.status(), Return: rd})
	}
}

func (s *Server) loginSubmit(w http.ResponseWriter, r *http.Request) {
	rd, ok := s.returnAddress(w, r)
	if !ok {
		return
	}
	view := loginView{Return: rd, Username: r.PostForm.Get("username")}
	password := r.PostForm.Get("password")
	if strings.TrimSpace(view.Username) == "" && password == "" {
		s.Site.setHostCookie(w, wire.LogoutCookie, "", deleteNow)
		seeOther(w, s.readDemand(r).loginAddress(rd))
		return
	}
	if !s.cookiesWork(w, r, view) {
		return
	}
	err := s.signInWith(w, r, func(at signin.Attempt) (*signin.Opened, error) {
		return s.SignIn.Password(r.Context(), at, view.Username, password)
	})
	if err != nil {
		s.showLoginFailure(w, r, view, err)
		return
	}
	seeOther(w, cmp.Or(rd, home))
}

// cookiesWork answers by itself, and reports false, if the form's cookie did not come back.
func (s *Server) cookiesWork(w http.ResponseWriter, r *http.Request, view loginView) bool {
	if !r.PostForm.Has("cookie_check") || hasCookie(r, checkCookie) {
		return true
	}
	view.Problem = cookiesBlocked
	s.showLogin(w, r, http.StatusBadRequest, view)
	return false
}

// attemptOf asks only the tree, so a local password works while the directory is down.
func (s *Server) attemptOf(r *http.Request) (signin.Attempt, error) {
	held, err := liveTokens(r, wire.RefreshCookie, session.RefreshCookie, s.Tree.Lookup)
	return signin.Attempt{Caller: s.caller(r), Replaces: held}, err
}

// signInWith runs a method, and gives its session to the browser.
func (s *Server) signInWith(w http.ResponseWriter, r *http.Request, method func(signin.Attempt) (*signin.Opened, error)) error {
	at, err := s.attemptOf(r)
	if err != nil {
		return err
	}
	opened, err := method(at)
	if err != nil {
		return err
	}
	return s.setSession(w, r, opened)
}

func (s *Server) showLoginFailure(w http.ResponseWriter, r *http.Request, view loginView, err error) {
	status := http.StatusUnauthorized
	var limited *throttle.LimitedError
	switch {
	case errors.Is(err, identity.ErrRejected):
		view.Problem = wrongPassword
	case errors.Is(err, identity.ErrPasswordExpired):
		view.Problem, view.PasswordChangeURL = passwordExpired, s.Site.PasswordChangeURL
	case errors.As(err, &limited):
		status, view.Problem, view.Minutes = http.StatusTooManyRequests, throttled, int(math.Ceil(limited.Wait.Minutes()))
		w.Header().Set("Retry-After", strconv.Itoa(int(math.Ceil(limited.Wait.Seconds()))))
	default:
		status, view.Problem = s.outage(w, r, err).Status, cannotTell
	}
	s.showLogin(w, r, status, view)
}
