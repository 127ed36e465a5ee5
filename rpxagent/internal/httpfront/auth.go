package httpfront

import (
	"context"

	"github.com/valyala/fasthttp"

	"github.com/ipasso/ipasso/rpxagent/internal/check"
)

const (
	// proxyBuffer is the proxy_buffer_size of the shipped nginx config, less our
	// status line and header names.
	proxyBuffer = 64<<10 - 512
	// maxGroups leaves a quarter of that to cookies.
	maxGroups = 48 << 10
)

// exchange is the memory of one check, kept for the next.
type exchange struct {
	request check.Request
	answer  check.Answer
}

// auth answers nginx's auth_request. No answer has a body, which would make
// nginx close the connection.
func (f *front) auth(ctx *fasthttp.RequestCtx) {
	if ctx.QueryArgs().Has("scope") {
		// Ignoring it would let in people whom the operator means to keep out.
		f.log.Error("the proxy asks for a scope, which this agent does not check; remove it from the /auth address", "problem", check.ProxyConfig)
		refuse(ctx, fasthttp.StatusBadRequest, check.ProxyConfig)
		return
	}
	x := f.exchanges.Get().(*exchange)
	defer f.exchanges.Put(x)
	if !f.readOriginal(&ctx.Request.Header, &x.request) {
		refuse(ctx, fasthttp.StatusBadRequest, check.ProxyConfig)
		return
	}
	readClient(&ctx.Request.Header, &x.request)
	// ctx would end at shutdown, when running checks should finish.
	f.checker.Check(context.Background(), &x.request, &x.answer)
	f.write(ctx, &x.answer)
}

func (f *front) readOriginal(h *fasthttp.RequestHeader, req *check.Request) bool {
	urls := h.PeekAll("X-Original-Url")
	if len(urls) != 1 || len(urls[0]) == 0 {
		f.log.Error("the proxy must send exactly one X-Original-URL; in nginx: proxy_set_header X-Original-URL $scheme://$http_host$request_uri;",
			"problem", check.ProxyConfig)
		return false
	}
	req.SetURL(urls[0])
	req.Method = h.Peek("X-Original-Method")
	return true
}

// readClient reads the client's own headers, which every proxy passes on.
func readClient(h *fasthttp.RequestHeader, req *check.Request) {
	req.Cookies = append(req.Cookies[:0], h.PeekAll(fasthttp.HeaderCookie)...)
	req.Authorization = h.Peek(fasthttp.HeaderAuthorization)
	req.Accept = h.Peek(fasthttp.HeaderAccept)
	req.FetchMode = h.Peek("Sec-Fetch-Mode")
	req.WebSocket = len(h.Peek("Sec-Websocket-Key")) > 0 // proxies strip Upgrade
}

func (f *front) write(ctx *fasthttp.RequestCtx, a *check.Answer) {
	switch a.Verdict {
	case check.Allow:
		f.allow(ctx, a)
	case check.SignIn:
		ctx.SetStatusCode(fasthttp.StatusUnauthorized)
		ctx.Response.Header.Set(fasthttp.HeaderWWWAuthenticate, check.Challenge)
		if a.Location != "" {
			ctx.Response.Header.Set(fasthttp.HeaderLocation, a.Location)
		}
	case check.Deny:
		refuse(ctx, fasthttp.StatusForbidden, a.Problem)
	case check.Malformed:
		refuse(ctx, fasthttp.StatusBadRequest, a.Problem)
	default:
		refuse(ctx, fasthttp.StatusServiceUnavailable, a.Problem)
	}
}

func (f *front) allow(ctx *fasthttp.RequestCtx, a *check.Answer) {
	if len(a.Headers.Groups) > maxGroups {
		f.log.Error("a user's groups are too long for the proxy; list those that the app needs in send_groups",
			"problem", check.GroupsTooLong, "user", a.Headers.User, "bytes", len(a.Headers.Groups), "limit", maxGroups)
		refuse(ctx, fasthttp.StatusInternalServerError, check.GroupsTooLong)
		return
	}
	if size := a.Headers.Size() + len(a.Cookie) + len(a.Authorization) + len(a.SetCookie); size > proxyBuffer {
		f.log.Warn("cookies and groups together pass 64 KB, and nginx fails the request unless proxy_buffer_size is larger; raise that or use send_groups",
			"problem", check.HeaderTooLong, "user", a.Headers.User, "bytes", size)
	}
	h := &ctx.Response.Header
	h.DisableNormalizing()
	h.Add("Remote-User", a.Headers.User)
	h.Add("Remote-Subject", a.Headers.Subject)
	h.Add("Remote-Name", a.Headers.Name)
	h.Add("Remote-Email", a.Headers.Email)
	h.Add("Remote-Groups", a.Headers.Groups)
	h.Add("Remote-Scopes", a.Headers.Scopes)
	h.AddBytesV(fasthttp.HeaderCookie, a.Cookie)
	h.AddBytesV(fasthttp.HeaderAuthorization, a.Authorization)
	if len(a.SetCookie) > 0 {
		h.AddBytesV(fasthttp.HeaderSetCookie, a.SetCookie)
	}
	ctx.SetStatusCode(fasthttp.StatusOK)
}
