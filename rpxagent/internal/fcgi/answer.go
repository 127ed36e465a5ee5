package fcgi

import (
	"log/slog"

	"github.com/ipasso/ipasso/rpxagent/internal/check"
	"github.com/ipasso/ipasso/rpxagent/internal/denied"
)

// maxValue keeps a header within the 8,192 bytes that Apache reads as one line.
const maxValue = 8000

// appendAnswer spells a as CGI headers. Apache shows the client every plain header
// of an allow and every variable of a refusal, so identity goes only in the
// variables of an allow.
func (f *front) appendAnswer(b []byte, req *check.Request, a *check.Answer) []byte {
	switch a.Verdict {
	case check.Allow:
		return appendAllow(b, req, a, f.log)
	case check.SignIn:
		if a.Location != "" {
			b = appendHeader(appendHeader(b, "Status", "302 Found"), "Location", a.Location)
		} else {
			b = appendHeader(appendHeader(b, "Status", "401 Unauthorized"), "WWW-Authenticate", a.Challenge)
			if a.Problem != "" {
				b = appendHeader(b, check.ProblemHeader, a.Problem)
			}
		}
		return append(appendHeader(b, "Cache-Control", "no-store"), "\r\n"...)
	case check.Deny:
		return f.appendDenial(b, req, a)
	case check.Malformed:
		return appendRefusal(b, "400 Bad Request", a.Problem)
	default:
		return appendRefusal(b, "503 Service Unavailable", a.Problem)
	}
}

func appendAllow(b []byte, req *check.Request, a *check.Answer, log *slog.Logger) []byte {
	h := &a.Headers
	if len(h.Groups) > maxValue {
		log.Error("a user's groups are too long for Apache; list those that the app needs in send_groups",
			"problem", check.GroupsTooLong, "user", h.User, "bytes", len(h.Groups), "limit", maxValue)
		return appendRefusal(b, "500 Internal Server Error", check.GroupsTooLong)
	}
	if size := max(len(a.Cookie), len(a.Authorization), len(h.User), len(h.Name), len(h.Email), len(h.Scopes)); size > maxValue {
		log.Error("a header for the backend, most likely Cookie, is too long for Apache",
			"problem", check.HeaderTooLong, "user", h.User, "bytes", size, "limit", maxValue)
		return appendRefusal(b, "431 Request Header Fields Too Large", check.HeaderTooLong)
	}
	b = appendHeader(b, "Status", "200 OK")
	b = appendHeader(b, "Variable-REMOTE_USER", h.User)
	b = appendHeader(b, "Variable-REMOTE_SUBJECT", h.Subject)
	b = appendHeader(b, "Variable-REMOTE_NAME", h.Name)
	b = appendHeader(b, "Variable-REMOTE_EMAIL", h.Email)
	b = appendHeader(b, "Variable-REMOTE_GROUPS", h.Groups)
	b = appendHeader(b, "Variable-REMOTE_SCOPES", h.Scopes)
	b = appendHeader(b, "Variable-"+cookieVariable, a.Cookie)
	b = appendHeader(b, "Variable-IPASSO_AUTHORIZATION", a.Authorization)
	b = appendHeader(b, "Variable-"+methodVariable, req.Method)
	if len(a.SetCookie) > 0 {
		b = appendHeader(b, "Set-Cookie", a.SetCookie)
	}
	return append(b, "\r\n"...)
}

func (f *front) appendDenial(b []byte, req *check.Request, a *check.Answer) []byte {
	if a.Challenge != "" {
		b = appendHeader(b, "WWW-Authenticate", a.Challenge)
	}
	if !req.Navigation() {
		return appendRefusal(b, "403 Forbidden", a.Problem)
	}
	for _, header := range denied.Headers {
		b = appendHeader(b, header.Name, header.Value)
	}
	setting := denied.Setting{Brand: f.checker.Brand(), AcceptLanguage: req.Language, Log: f.log}
	return append(appendRefusal(b, "403 Forbidden", a.Problem), setting.Page(a.Problem, a.Refusal)...)
}

func appendRefusal(b []byte, status string, problem check.Problem) []byte {
	b = appendHeader(appendHeader(b, "Status", status), check.ProblemHeader, problem)
	return append(b, "\r\n"...)
}

func appendHeader[T ~string | ~[]byte](b []byte, name string, value T) []byte {
	b = append(append(b, name...), ": "...)
	return append(append(b, value...), "\r\n"...)
}
