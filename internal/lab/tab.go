package lab

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"

	"github.com/ipasso/ipasso/internal/lab/proc"
)

// patience bounds every wait on a page. A healthy run never comes near it.
const patience = time.Minute

// Tab is a browser tab. Its methods end the test when they fail, showing the page.
type Tab struct {
	t   proc.T
	ctx context.Context
}

func attach(ctx context.Context, t proc.T) *Tab {
	t.Helper()
	// The first call binds the tab's life to its context, so it can have no timeout.
	if err := chromedp.Do(ctx); err != nil {
		t.Fatalf("opening a tab in Chromium: %v", err)
	}
	return &Tab{t, ctx}
}

// NewTab opens another tab in the same browser.
func (b *Tab) NewTab() *Tab {
	b.t.Helper()
	ctx, cancel := chromedp.NewContext(b.ctx, chromedp.WithNewWindow(true))
	b.t.Cleanup(cancel)
	return attach(ctx, b.t)
}

// Open goes to an address as if it were typed. The page may still move on by itself.
func (b *Tab) Open(address string) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	// Later waits must not be satisfied by the page that is being left.
	_, _ = chromedp.Run(ctx, chromedp.Evaluate[chromedp.Void]("window.labLeft = true"))
	result, err := chromedp.Call(ctx, page.Navigate, page.NavigateParams{URL: address})
	if err != nil || result.ErrorText != "" {
		b.fail("opening %s: %v %s", address, err, result.ErrorText)
	}
	if result.LoaderID == "" {
		// The tab was there already, and only scrolled to the fragment.
		if _, err := chromedp.Call(ctx, page.Reload, page.ReloadParams{}); err != nil {
			b.fail("reloading %s: %v", address, err)
		}
	}
	b.Wait("true")
}

// Wait waits, across navigations, for a loaded page on which a JavaScript condition holds.
func (b *Tab) Wait(condition string) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	check := chromedp.Evaluate[bool](`!window.labLeft && document.readyState == "complete" && Boolean(` + condition + `)`)
	for {
		// An error here is usually a page that went away in mid-question.
		ok, err := chromedp.Run(ctx, check)
		if ok {
			return
		}
		select {
		case <-ctx.Done():
			b.fail("waited in vain for %s (%v)", condition, err)
		case <-time.After(50 * time.Millisecond):
		}
	}
}

// WaitOrigin waits until the tab shows a page of this origin.
func (b *Tab) WaitOrigin(origin string) {
	b.t.Helper()
	b.Wait(fmt.Sprintf("location.origin == %q", origin))
}

// WaitVisible waits until an element that matches a CSS selector can be seen.
func (b *Tab) WaitVisible(selector string) {
	b.t.Helper()
	b.Wait(fmt.Sprintf("[...document.querySelectorAll(%q)].some(e => e.checkVisibility())", selector))
}

// Type types into an element.
func (b *Tab) Type(selector, text string) {
	b.t.Helper()
	b.WaitVisible(selector)
	do(b, "typing into "+selector, chromedp.SendKeys(chromedp.CSS(selector), text))
}

// Click clicks on an element.
func (b *Tab) Click(selector string) {
	b.t.Helper()
	b.WaitVisible(selector)
	do(b, "clicking on "+selector, chromedp.Click(chromedp.CSS(selector)))
}

// Eval returns the value of a JavaScript expression, or of the promise that it gives, as text.
func (b *Tab) Eval(expression string) string {
	b.t.Helper()
	return do(b, expression, chromedp.Evaluate[string]("Promise.resolve("+expression+").then(String)", chromedp.EvalAwaitPromise))
}

// Location returns what the address bar shows.
func (b *Tab) Location() string {
	b.t.Helper()
	return b.Eval("location.href")
}

// Text returns the text that the page shows.
func (b *Tab) Text() string {
	b.t.Helper()
	return b.Eval("document.body.innerText")
}

// Cookies returns the cookies that the browser would send to an address.
func (b *Tab) Cookies(address string) []*http.Cookie {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	result, err := chromedp.Call(ctx, network.GetCookies, network.GetCookiesParams{URLs: []string{address}})
	if err != nil {
		b.fail("reading cookies: %v", err)
	}
	var cookies []*http.Cookie
	for _, c := range result.Cookies {
		cookies = append(cookies, &http.Cookie{Name: c.Name, Value: c.Value})
	}
	return cookies
}

func do[T any](b *Tab, what string, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	if err != nil {
		b.fail("%s: %v", what, err)
	}
	return result
}

func (b *Tab) fail(format string, args ...any) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, 5*time.Second)
	defer cancel()
	shown, _ := chromedp.Run(ctx, chromedp.Evaluate[string](`location.href + "\n" + document.body?.innerText.slice(0, 800)`))
	b.t.Fatalf("%s\nthe tab shows %s", fmt.Sprintf(format, args...), shown)
}
