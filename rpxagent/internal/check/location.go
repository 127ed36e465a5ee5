package check

import (
	"net/url"
	"strings"

	"github.com/ipasso/ipasso/internal/wire"
)

// maxLocation keeps the login address within the 8 KB that nginx and Apache allow
// a request line, and Apache a header of ours.
const maxLocation = 8000

// maxLink keeps the refusal page within the 8 KB that Apache passes on.
const maxLink = 2000

// harmless undoes the escapes that a query value can do without.
var harmless = strings.NewReplacer("%2F", "/", "%3A", ":", "%3F", "?", "%3D", "=", "%2C", ",", "%40", "@",
	"%21", "!", "%24", "$", "%28", "(", "%29", ")", "%2A", "*")

// loginAt is the login address up to its return address. A query ends in "&".
func (c *Checker) loginAt(query string) string {
	return c.loginURL + wire.LoginPath + "?" + query + "rd="
}

// location completes login with the address that leads back to the request.
func (c *Checker) location(req *Request, login string, limit int) string {
	origin := string(req.Scheme) + "://" + string(req.Host)
	rd := url.QueryEscape(origin + string(req.Target))
	if len(login)+len(rd) > limit {
		rd = harmless.Replace(rd)
	}
	if len(login)+len(rd) > limit {
		// Part of an address could mean something else, so none of it is kept.
		c.log.Warn("an address is too long to return to after sign-in; the user will land on the site's front page",
			"origin", origin, "bytes", len(req.Target))
		rd = url.QueryEscape(origin + "/")
	}
	return login + rd
}
