package handler

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/ipasso/ipasso/internal/wire"
	"github.com/ipasso/ipasso/loginserver/internal/signin"
)

// home is where a sign-in without a return address ends.
const home = "/status"

// loginView fills the login page.
type loginView struct {
	wire.Status
	problem
	// Return is the return address as given. Destination is where a sign-in leads, and
	// Second where one that owes a factor does.
	Return, Destination, Second string
	// Demand is the query that the script hands on to the probes.
	Demand string
	// Debug is the page that says why automatic login fails.
	Debug                           string
	Username                        string
	CookieDomain, PasswordChangeURL string
	// Kerberos and Certificate are the methods that the script tries.
	Kerberos, Certificate bool
	Passkeys              bool
	Upstreams             []upstreamChoice
	// Upstream names the provider that Problem is about.
	Upstream string
	// Guests offers the guest button. MembersOnly and Again say why a session is not enough.
	Guests, MembersOnly, Again bool
	// Elsewhere says that the page is not at the address that its form posts to.
	Elsewhere bool
}

func (s *Server) showLogin(w http.ResponseWriter, r *http.Request, status int, view loginView) {
	d, guests := s.readDemand(r), s.SignIn.Guests.Enabled
	view.Destination, view.Second = d.destination(view.Return), d.address(secondPath, view.Return)
	view.Demand, view.Elsewhere = withQuery("", d.ofFirstFactor().query()), r.URL.Path != wire.LoginPath
	view.Debug = d.address(debugPath, view.Return)
	view.CookieDomain, view.PasswordChangeURL = s.Site.CookieDomain, s.Site.PasswordChangeURL
	view.Kerberos, view.Certificate, view.Upstreams = s.Tickets != nil, s.Certificates != nil, s.upstreamChoices(d, view.Return)
	view.Passkeys, _ = s.SignIn.Factors.PasskeysInUse(r.Context()) // in an outage the page does without
	view.Guests, view.MembersOnly = guests && !d.ofFirstFactor().member && view.User == nil, guests && d.member
	view.Again = !d.since.IsZero() && hasCookie(r, wire.RefreshCookie)
	s.Site.setCheck(w)
	render(s, w, r, status, "login", view)
}

func (s *Server) loginPage(w http.ResponseWriter, r *http.Request) {
	rd, ok := s.readReturn(w, r)
	if !ok {
		return
	}
	d := s.readDemand(r)
	if d.mfa { // a session of any age is enough of a first factor
		if c, err := s.candidate(r); err == nil && c != nil && c.Session != nil && (len(c.Factors) > 0 || d.ofFirstFactor().metBy(c.Session)) {
			seeOther(w, d.address(secondPath, rd))
			return
		}
	}
	v, err := s.greet(w, r)
	switch {
	case err != nil && wantsJSON(r):
		s.outageJSON(w, r, err)
	case err != nil: // another way in may still work, such as a local password
		s.conclude(w, r, loginView{Return: rd}, cannotTell, err)
	case !s.backToUpstream(w, r, v, rd):
		s.showLogin(w, r, http.StatusOK, loginView{Status: v.status(), Return: rd})
	}
}

func (s *Server) loginSubmit(w http.ResponseWriter, r *http.Request) {
	username, password := r.PostForm.Get("username"), r.PostForm.Get("password")
	if strings.TrimSpace(username) != "" || password != "" {
		s.submit(w, r, wrongPassword, func(at signin.Attempt) (*signin.Opened, error) {
			return s.SignIn.Password(r.Context(), at, username, password)
		})
	} else if rd, ok := s.readReturn(w, r); ok {
		s.Site.setHostCookie(w, wire.LogoutCookie, "", deleteNow)
		s.Site.dropHostCookies(w, r, s.Site.hostOnly(pendingCookie))
		seeOther(w, s.readDemand(r).loginAddress(rd))
	}
}

func (s *Server) guestSubmit(w http.ResponseWriter, r *http.Request) {
	if !s.SignIn.Guests.Enabled {
		s.refuse(w, r, notFound)
		return
	}
	s.submit(w, r, cannotTell, func(at signin.Attempt) (*signin.Opened, error) { return s.SignIn.Guest(r.Context(), at) })
}

// method is one way of signing in, with what the request brought for it.
type method func(signin.Attempt) (*signin.Opened, error)

// submit answers one of the login page's forms.
func (s *Server) submit(w http.ResponseWriter, r *http.Request, refused cause, m method) {
	rd, ok := s.readReturn(w, r)
	if !ok {
		return
	}
	view := loginView{Return: rd, Username: r.PostForm.Get("username")}
	if r.PostForm.Has("cookie_check") && !hasCookie(r, checkCookie) {
		view.Problem = cookiesBlocked
		s.showLogin(w, r, http.StatusBadRequest, view)
		return
	}
	s.conclude(w, r, view, refused, s.signInWith(w, r, m))
}

// conclude sends the browser on after a sign-in, or shows why that failed.
func (s *Server) conclude(w http.ResponseWriter, r *http.Request, view loginView, refused cause, err error) {
	switch d := s.readDemand(r); {
	case err == nil:
		seeOther(w, d.destination(view.Return))
	case s.holdPending(w, r, err):
		seeOther(w, d.address(secondPath, view.Return))
	default:
		var status int
		status, view.problem = s.problemOf(w, r, err, refused)
		s.showLogin(w, r, status, view)
	}
}

// destination is where a sign-in that was made for this demand goes on to.
func (d demand) destination(rd string) string {
	if d.mfa {
		return d.address(secondPath, rd)
	}
	return cmp.Or(rd, home)
}

func (s *Server) attemptOf(r *http.Request) (signin.Attempt, error) {
	held, err := s.heldSessions(r)
	return signin.Attempt{Caller: s.caller(r), Replaces: held}, err
}

// signInWith runs a method, and gives its session to the browser.
func (s *Server) signInWith(w http.ResponseWriter, r *http.Request, m method) error {
	at, err := s.attemptOf(r)
	if err != nil {
		return err
	}
	opened, err := m(at)
	if err != nil {
		return err
	}
	return s.setSession(w, r, opened)
}
