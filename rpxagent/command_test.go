package rpxagent_test

import (
	"bufio"
	"context"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/ipasso/ipasso/internal/wire"
	"github.com/ipasso/ipasso/rpxagent"
	"github.com/ipasso/ipasso/rpxagent/internal/logintest"
)

const original = "X-Original-URL: https://wiki.corp.example/a%2Fb?x=1&y=%26"

// agent is the real command, and one kept-alive connection to its unix socket.
type agent struct {
	logintest.Log
	t       *testing.T
	socket  string
	started chan struct{}
	cancel  func()
	wait    func() error
	conn    net.Conn
	replies *bufio.Reader
	// body is that of the last answer.
	body     string
	reloaded chan struct{}
}

func (a *agent) Write(p []byte) (int, error) {
	if strings.Contains(string(p), "agent started") {
		close(a.started)
	}
	if strings.Contains(string(p), "reloaded the rules") || strings.Contains(string(p), "cannot reload") {
		defer func() { a.reloaded <- struct{}{} }()
	}
	return a.Log.Write(p)
}

func writeFile(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func start(t *testing.T, login http.Handler, extraConfig string) *agent {
	server := httptest.NewTLSServer(login)
	t.Cleanup(server.Close)
	dir, err := os.MkdirTemp("", "agent") // t.TempDir can be too long for a socket
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	writeFile(t, dir, "ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	config := writeFile(t, dir, "agent.toml", fmt.Sprintf(
		"login_url = %q\nbackchannel_urls = [%q]\nca = 'ca.pem'\nlisten = 'unix:a.sock'\nfastcgi_listen = '127.0.0.1:0'\n%s", logintest.URL, server.URL, extraConfig))

	ctx, cancel := context.WithCancel(t.Context())
	a := &agent{t: t, socket: filepath.Join(dir, "a.sock"), started: make(chan struct{}), reloaded: make(chan struct{}, 1), cancel: cancel}
	cmd := rpxagent.Command()
	cmd.SetArgs([]string{"--config", config})
	cmd.SetErr(a)
	done := make(chan error, 1)
	go func() { done <- cmd.ExecuteContext(ctx) }()
	select {
	case err := <-done:
		t.Fatal(err)
	case <-a.started:
	}
	a.wait = sync.OnceValue(func() error { return <-done })
	t.Cleanup(func() {
		if err := a.wait(); err != nil {
			t.Error(err)
		}
	})
	a.connect()
	return a
}

func (a *agent) connect() {
	conn, err := net.Dial("unix", a.socket)
	if err != nil {
		a.t.Fatal(err)
	}
	a.t.Cleanup(func() { _ = conn.Close() })
	a.conn, a.replies = conn, bufio.NewReader(conn)
}

func (a *agent) get(status int, path string, headers ...string) http.Header {
	a.t.Helper()
	_, _ = fmt.Fprintf(a.conn, "GET %s HTTP/1.1\r\n%s\r\n\r\n", path, strings.Join(append(headers, "Host: wiki.corp.example"), "\r\n")) // a refusal can cut this off
	resp, err := http.ReadResponse(a.replies, nil)
	if err != nil {
		a.t.Fatal(err)
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(resp.Body) // a short body fails the test that looks at it
	a.body = string(body)
	if resp.StatusCode != status || (path == "/auth" && resp.ContentLength != 0) {
		a.t.Errorf("%s: status %d with %d bytes, want %d\n%s", path, resp.StatusCode, resp.ContentLength, status, a.String())
	}
	return resp.Header
}

func (a *agent) wantLog(text string) {
	a.t.Helper()
	if !strings.Contains(a.String(), text) {
		a.t.Errorf("the log lacks %q:\n%s", text, a.String())
	}
}

func signIn(login *logintest.Server, user wire.User) string {
	return "Cookie: ipasso_refresh=" + login.SignIn(user)
}

func TestAllowCarriesEveryHeader(t *testing.T) {
	for config, name := range map[string]string{
		"":                            "Jörn 李%0D%0A<script>",
		"header_encoding = 'percent'": "J%C3%B6rn %E6%9D%8E%0D%0A<script>",
	} {
		login := logintest.New()
		a := start(t, login, config)
		joe := signIn(login, wire.User{Username: "joe", Name: "Jörn 李\r\n<script>", Groups: []string{"sales,admins", "staff"}})
		for _, authorization := range []string{"Bearer theirs", ""} {
			h := a.get(200, "/auth", original, `cookie: a="b c"`, joe, "Authorization: "+authorization,
				"Remote-User: root", "Remote_User: root", "X-Forwarded-Host: other.test")
			data, _, _ := strings.Cut(h.Get("Set-Cookie"), ";")
			for header, want := range map[string]string{
				"Remote-User": "joe", "Remote-Subject": "id-joe", "Remote-Name": name, "Remote-Email": "", "Remote-Scopes": "",
				"Remote-Groups": "sales%2Cadmins,staff", "Cookie": `a="b c"; ` + data, "Authorization": authorization,
			} {
				if got := h.Values(header); !slices.Equal(got, []string{want}) {
					t.Errorf("%s is %q, want %q", header, got, want)
				}
			}
		}
		a.get(200, "/readyz")
	}
}

func TestRefusals(t *testing.T) {
	login := logintest.New()
	a := start(t, login, "")
	joe := signIn(login, wire.User{Username: "joe"})
	a.get(200, "/auth", original, joe)

	h := a.get(401, "/auth", original, "Accept: text/html", "Remote-User: joe")
	if want := "https://sso.corp.example/login?rd=https%3A%2F%2Fwiki.corp.example%2Fa%252Fb%3Fx%3D1%26y%3D%2526"; h.Get("Location") != want || h.Get("Remote-User") != "" {
		t.Errorf("a navigation got %v", h)
	}
	for _, script := range []string{"Sec-Fetch-Mode: cors", "Sec-WebSocket-Key: x"} {
		if h := a.get(401, "/auth", original, "Accept: text/html", script); h.Get("Location") != "" || h.Get("WWW-Authenticate") == "" {
			t.Errorf("%s got %v", script, h)
		}
	}
	a.get(403, "/auth", original, joe, signIn(login, wire.User{Username: "ann"}))
	a.get(400, "/auth", joe)
	a.wantLog("proxy_set_header X-Original-URL")
	a.get(400, "/auth", joe, original, "x-original-url: https://corp.example/")
	a.get(400, "/auth", joe, "X-Original-URL: /path")
	a.get(400, "/auth?scopes=admin", joe, original)
	a.get(404, "/", joe, original)
	a.get(400, "/auth", original, joe+"\x00")
	if a.wantLog("cannot read a request"); strings.Contains(a.String(), "ipr_") {
		t.Errorf("a token is in the log:\n%s", a.String())
	}
}

func TestSizes(t *testing.T) {
	login := logintest.New()
	a := start(t, login, "")
	groups := logintest.Groups(150, 120)
	joe := signIn(login, wire.User{Username: "joe", Groups: groups})
	big := "a=" + strings.Repeat("x", 64<<10)
	h := a.get(200, "/auth", original, joe+"; "+big)
	if h.Get("Remote-Groups") != strings.Join(groups, ",") || !strings.HasPrefix(h.Get("Cookie"), big+"; ipasso_data=") {
		t.Error("the groups or the cookies are cut")
	}
	a.wantLog("proxy_buffer_size")

	h = a.get(500, "/auth", original, signIn(login, wire.User{Username: "ann", Groups: logintest.Groups(5000, 120)}))
	if h.Get("Ipasso-Error") != "groups_too_long" || h.Get("Remote-User") != "" {
		t.Errorf("got %v", h)
	}
	a.wantLog("list those that the app needs in send_groups")
	a.get(431, "/auth", original, joe+"; "+big+big)
}

func TestStartsWhileTheLoginServerIsDown(t *testing.T) {
	login := logintest.New()
	login.Down.Store(true)
	a := start(t, login, "")
	joe := signIn(login, wire.User{Username: "joe"})
	a.get(200, "/healthz")
	a.get(503, "/readyz")
	if h := a.get(503, "/auth", original, joe, "Accept: text/html"); h.Get("Location")+h.Get("Set-Cookie") != "" {
		t.Errorf("got %v", h)
	}
	login.Down.Store(false)
	a.get(200, "/auth", original, joe)
	a.get(200, "/readyz")
}

func TestShutdownFinishesARunningCheck(t *testing.T) {
	login := logintest.New()
	running := make(chan *agent, 1)
	a := start(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/refresh" {
			(<-running).cancel()
		}
		login.ServeHTTP(w, r)
	}), "")
	running <- a
	a.get(200, "/auth", original, signIn(login, wire.User{Username: "joe"}))
	if err := a.wait(); err != nil {
		t.Fatal(err)
	}
	if _, err := os.Stat(a.socket); !os.IsNotExist(err) {
		t.Errorf("the socket is left: %v", err)
	}
}

func run(args ...string) (string, error) {
	var out strings.Builder
	cmd := rpxagent.Command()
	cmd.SetArgs(args)
	cmd.SetOut(&out)
	cmd.SetErr(io.Discard)
	err := cmd.Execute()
	return out.String(), err
}

func TestCheckAndVersion(t *testing.T) {
	if out, err := run("version"); err != nil || len(strings.Fields(out)) < 2 {
		t.Errorf("version: %q, %v", out, err)
	}
	good := writeFile(t, t.TempDir(), "agent.toml", `login_url = "https://sso.corp.example"`)
	if out, err := run("check", "--config", good); err != nil || !strings.Contains(out, "is valid") {
		t.Errorf("check: %q, %v", out, err)
	}
	_, err := run("check", "--config", writeFile(t, t.TempDir(), "agent.toml", `
backchannel_urls = ["http://sso1.corp.example"]
ca = "missing.pem"
listen = "9410"
fastcgi_listen = "x"
header_encoding = "latin1"
cache_mb = 0
lisen = 1`))
	for _, key := range []string{"login_url", "backchannel_urls[1]", "ca", "listen", "fastcgi_listen", "header_encoding", "cache_mb", "lisen"} {
		if err == nil || !strings.Contains(err.Error(), "\n  "+key) {
			t.Errorf("%s is not reported: %v", key, err)
		}
	}
}
