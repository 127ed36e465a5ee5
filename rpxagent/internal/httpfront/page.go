package httpfront

import (
	"bytes"

	"github.com/valyala/fasthttp"
	"github.com/valyala/fasthttp/fasthttpadaptor"

	"github.com/ipasso/ipasso/internal/hosts"
	"github.com/ipasso/ipasso/rpxagent/internal/check"
	"github.com/ipasso/ipasso/rpxagent/internal/denied"
	"github.com/ipasso/ipasso/static"
)

var serveStatic = fasthttpadaptor.NewFastHTTPHandlerFunc(static.Serve)

// denied supplies the refusal that nginx dropped, by checking the request again.
// Clients can call it too, with headers of their own making, so it is always a 403
// and gives reasons only for a refusal on the host that was called.
func (f *front) denied(ctx *fasthttp.RequestCtx, x *exchange) {
	h, a := &ctx.Request.Header, &x.answer
	demand, known, err := f.demands.parse(bytes.TrimPrefix(h.Peek("X-Original-Query"), []byte("?")))
	a.Verdict = check.CannotTell
	if err == nil && readOriginal(h, &x.request) && sameHost(h.Host(), x.request.Host) {
		f.check(ctx, x, demand)
	}
	var problem check.Problem
	var refusal check.Refusal
	if a.Verdict == check.Deny {
		if a.Refusal.ProxyScopes && !known {
			a.Refusal.Scopes, a.Challenge = nil, "" // these names may be the client's own text
		}
		f.write(ctx, a)
		problem, refusal = a.Problem, a.Refusal
	}
	ctx.SetStatusCode(fasthttp.StatusForbidden)
	ctx.Response.Header.Set(fasthttp.HeaderCacheControl, "no-store")
	// No front shows a page's script who is signed in.
	if mode := h.Peek("Sec-Fetch-Mode"); len(mode) == 0 || string(mode) == "navigate" {
		f.writePage(ctx, problem, refusal)
	}
}

func sameHost(a, b []byte) bool {
	first, ok := hosts.Canonical(string(a))
	second, _ := hosts.Canonical(string(b))
	return ok && first == second
}

func (f *front) writePage(ctx *fasthttp.RequestCtx, problem check.Problem, refusal check.Refusal) {
	for _, header := range denied.Headers {
		ctx.Response.Header.Set(header.Name, header.Value)
	}
	ctx.SetBody(f.setting(ctx).Page(problem, refusal))
}

func (f *front) setting(ctx *fasthttp.RequestCtx) denied.Setting {
	return denied.Setting{Brand: f.checker.Brand(), AcceptLanguage: ctx.Request.Header.Peek(fasthttp.HeaderAcceptLanguage), Log: f.log}
}
