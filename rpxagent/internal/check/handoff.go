package check

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/ipasso/ipasso/internal/credential"
	"github.com/ipasso/ipasso/internal/hosts"
	"github.com/ipasso/ipasso/internal/wire"
	"github.com/ipasso/ipasso/rpxagent/internal/backchannel"
	"github.com/ipasso/ipasso/rpxagent/internal/identity"
	"github.com/ipasso/ipasso/rpxagent/internal/rule"
)

// StartPath begins a hand-off, on the app's own host. Package wire describes the steps.
const StartPath = "/.ipasso/start"

const (
	// hostPrefix keeps other hosts from planting a cookie. It needs https.
	hostPrefix = "__Host-"
	// verifierCookies starts the name of each attempt's cookie, and part of its challenge ends it.
	verifierCookies = "ipasso_handoff_"
	attemptIDLength = 12
	// verifierLife is enough to sign in and enrol a factor.
	verifierLife = 15 * time.Minute
	maxAttempts  = 8
)

// Visit is a browser's request for a step of the hand-off.
type Visit struct {
	// Host is as the client wrote it.
	Host, Query string
	Cookies     []string
	// Client is as in Request.
	Client []byte
}

// Step is the answer to a Visit: a Location, or else a Problem.
type Step struct {
	Location   string
	Problem    Problem
	SetCookies []string
}

// Start gives the browser a verifier, and sends it to the login server.
func (c *Checker) Start(ctx context.Context, v Visit) Step {
	host, problem := c.handoffHost(ctx, v)
	if problem != "" {
		return Step{Problem: problem}
	}
	query, _ := url.ParseQuery(v.Query) // what is damaged is left out
	rd := query.Get("rd")
	if !onHost(rd, host) {
		return Step{Problem: BadReturn}
	}
	need := rule.Strength{MFA: query.Has("mfa")}
	if seconds, err := strconv.ParseUint(query.Get("max_age"), 10, 31); err == nil {
		need.MaxAge = time.Duration(seconds) * time.Second
	}
	verifier := rand.Text() + rand.Text()
	challenge := challengeOf(verifier)
	var back Request
	back.SetURL([]byte(rd))
	login := c.loginURL + wire.HandoffPath + "?challenge=" + challenge + "&" + demandQuery(need, query.Has("member")) + "rd="
	step := Step{
		Location:   c.location(&back, login, maxLocation),
		SetCookies: []string{c.hostCookie(c.verifierPrefix()+challenge[:attemptIDLength], verifier, int(verifierLife.Seconds()))},
	}
	// Browsers list the oldest first. The bound keeps the answer within a proxy's buffer.
	attempts := c.attempts(v)
	for _, old := range attempts[:min(max(0, len(attempts)+1-maxAttempts), 2*maxAttempts)] {
		step.SetCookies = append(step.SetCookies, c.hostCookie(old.Name, "", -1))
	}
	return step
}

// Callback redeems the code, gives the browser the host's cookies and sends it on.
// A failure never redirects, since the next attempt could fail in the same way.
func (c *Checker) Callback(ctx context.Context, v Visit) Step {
	host, problem := c.handoffHost(ctx, v)
	if problem != "" {
		return Step{Problem: problem}
	}
	query, _ := url.ParseQuery(v.Query) // what is damaged is left out
	claim := backchannel.Claim{Code: query.Get("code"), Host: host}
	if !credential.Is(claim.Code, credential.Code) {
		return Step{Problem: BadCode}
	}
	var spent string
	for _, attempt := range c.attempts(v) {
		if challengeOf(attempt.Value) == query.Get("challenge") {
			claim.Verifier, spent = attempt.Value, c.hostCookie(attempt.Name, "", -1)
		}
	}
	if spent == "" {
		return Step{Problem: NoVerifier}
	}
	handoff, id, err := c.resolver.Redeem(ctx, claim, identity.When{At: time.Now(), Wait: identity.MaxWait, From: v.Client})
	switch {
	case err != nil:
		c.log.Error("cannot finish a hand-off", "problem", Unavailable, "host", host, "error", err)
		return Step{Problem: Unavailable}
	case id == nil || id.Claims.Audience != host:
		return Step{Problem: BadCode, SetCookies: []string{spent}}
	case !onHost(handoff.Return, host):
		return Step{Problem: BadReturn, SetCookies: []string{spent}}
	}
	return Step{Location: handoff.Return, SetCookies: []string{
		c.hostCookie(wire.RefreshCookie, handoff.Token, handoff.MaxAge),
		string(appendSetCookie(nil, id, true, c.secure, time.Now())),
		spent,
	}}
}

func (c *Checker) handoffHost(ctx context.Context, v Visit) (string, Problem) {
	ctx, cancel := context.WithTimeout(ctx, identity.MaxWait)
	defer cancel()
	site, err := c.resolver.Site(ctx)
	if err != nil {
		c.log.Error("cannot tell which hosts get a hand-off", "problem", Unavailable, "error", err)
		return "", Unavailable
	}
	host, ok := hosts.Canonical(v.Host)
	if !ok || !site.HandsOff(host) {
		c.log.Warn("refused a hand-off; the proxy must send /.ipasso/ the site's own Host, and that must be in handoff_hosts", "problem", NoHandoff, "host", host)
		return "", NoHandoff
	}
	return host, ""
}

// onHost reports whether every browser reads address as one on the canonical host.
func onHost(address, host string) bool {
	var req Request
	req.SetURL([]byte(address))
	named, ok := hosts.Canonical(string(req.Host))
	return ok && named == host && (string(req.Scheme) == "https" || string(req.Scheme) == "http") &&
		!strings.ContainsFunc(address, unicode.IsControl)
}

func challengeOf(verifier string) string {
	sum := sha256.Sum256([]byte(verifier))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

func (c *Checker) verifierPrefix() string {
	if c.secure {
		return hostPrefix + verifierCookies
	}
	return verifierCookies
}

// attempts returns the browser's verifier cookies.
func (c *Checker) attempts(v Visit) []*http.Cookie {
	var found []*http.Cookie
	for pair := range strings.SplitSeq(strings.Join(v.Cookies, ";"), ";") {
		pair = strings.Trim(pair, " \t")
		if !strings.HasPrefix(pair, c.verifierPrefix()) {
			continue
		}
		if parsed, err := http.ParseCookie(pair); err == nil && len(parsed[0].Name) == len(c.verifierPrefix())+attemptIDLength {
			found = append(found, parsed[0])
		}
	}
	return found
}

func (c *Checker) hostCookie(name, value string, maxAge int) string {
	return wire.Cookie(name, value, "", c.secure, maxAge).String()
}
