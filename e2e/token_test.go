package e2e

import (
	"fmt"
	"net/http/cgi"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ipasso/ipasso/internal/lab"
	"github.com/ipasso/ipasso/internal/lab/proc"
)

func TestTokenFromBrowserToGit(t *testing.T) {
	t.Parallel()
	site := lab.Start(t, programs, lab.Options{ServerTOML: scopes})
	site.AddUser(t, joe)
	agent := site.StartAgent(t, rules)
	apps := agent.StartApps(t, lab.Nginx)
	clone := serveRepository(t, agent)
	tab := site.StartBrowser(t, lab.Profile{Certificate: site.UserCA.Client(t, "joe")})

	tab.Open(site.URL + "/auth/tokens/new")
	tab.Type("#name", "laptop")
	tab.Click(`[name=scope][value="read:data"]`)
	tab.Click("#submit")
	tab.WaitVisible("#token")
	token := tab.Eval(`document.querySelector("#token").textContent`)

	body, _ := curl(t, site, nil, "--anyauth", "--user", token+":x-oauth-basic", apps.HTTP+"/api/")
	wantToken(t, decode[lab.Seen](t, body))
	if out, err := clone(token); err != nil {
		t.Fatalf("git clone: %v\n%s", err, out)
	}

	// The browser sends a sibling's form with every cookie, since both are of one site.
	tab.Open(apps.HTTP + "/")
	tab.WaitOrigin(apps.HTTP)
	tab.Eval(fmt.Sprintf(`(document.body.innerHTML = %q, 0)`, `<form method="post" action="`+site.URL+`/auth/tokens/new">
		<input name="name" value="planted"><input name="scope" value="read:data"><input name="expires" value="720h"><button>Go</button></form>`))
	tab.Click("button")
	tab.WaitOrigin(site.URL)
	if got := tab.Eval(`performance.getEntriesByType("navigation")[0].responseStatus`); got != "403" {
		t.Errorf("a sibling's form got status %s", got)
	}
	if list := site.Admin(t, "", "token", "list"); strings.Contains(list, "planted") || !strings.Contains(list, "laptop") {
		t.Errorf("want the one token, got:\n%s", list)
	}

	tab.Open(site.URL + "/auth/tokens")
	tab.Click("#tokens button")
	tab.Wait(`document.body.innerText.includes("You have no tokens")`)
	eventually(t, "curl is refused", func() bool {
		_, trace := curl(t, site, nil, "--user", token+":x-oauth-basic", apps.HTTP+"/api/")
		return strings.Contains(trace, "< HTTP/1.1 401")
	})
	if out, err := clone(token); err == nil || !strings.Contains(out, "Authentication failed") {
		t.Errorf("git clone with a revoked token: %v\n%s", err, out)
	}
}

// serveRepository puts git's own HTTP server behind nginx, and returns a way to clone from it.
func serveRepository(t *testing.T, agent *lab.Agent) (clone func(token string) (string, error)) {
	t.Helper()
	program, root := proc.Need(t, "git"), proc.Dir(t)
	git := func(args ...string) (string, error) {
		cmd := exec.CommandContext(t.Context(), program, args...)
		cmd.Env = []string{
			"PATH=" + os.Getenv("PATH"), "HOME=" + root, "GIT_CONFIG_NOSYSTEM=1", "GIT_TERMINAL_PROMPT=0",
			"GIT_SSL_CAINFO=" + agent.Site.CA.File,
		}
		out, err := cmd.CombinedOutput()
		return string(out), err
	}
	repository := filepath.Join(root, "api", "tools")
	for _, args := range [][]string{
		{"init", repository},
		{"-C", repository, "-c", "user.name=joe", "-c", "user.email=" + joe.Email, "commit", "--allow-empty", "-m", "Start"},
	} {
		if out, err := git(args...); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
	}
	backend := httptest.NewServer(&cgi.Handler{
		Path: program, Args: []string{"http-backend"}, Env: []string{"GIT_PROJECT_ROOT=" + root, "GIT_HTTP_EXPORT_ALL=1"},
	})
	t.Cleanup(backend.Close)

	const host = "git." + lab.Domain
	port, pair := proc.Port(t), agent.Site.CA.Server(t, host)
	addr := fmt.Sprint("127.0.0.1:", port)
	lab.Nginx.Run(t, addr, agent.ProxyConfig(t, "nginx", "--site", host, "--listen", addr, "--backend", backend.URL,
		"--tls-cert", pair.CertFile, "--tls-key", pair.KeyFile))
	return func(token string) (string, error) {
		dir := t.TempDir()
		if out, err := git("clone", fmt.Sprintf("https://x-oauth-basic:%s@%s:%d/api/tools", token, host, port), dir); err != nil {
			return out, err
		}
		return git("-C", dir, "log")
	}
}
