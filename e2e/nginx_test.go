package e2e

import (
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/ipasso/ipasso/internal/lab"
	"github.com/ipasso/ipasso/internal/lab/proc"
)

// A location with lines of its own inherits none of ours; the snippet puts them back.
func TestNginxSnippet(t *testing.T) {
	t.Parallel()
	site := lab.Start(t, programs, lab.Options{ServerTOML: scopes})
	site.AddUser(t, joe)
	agent := site.StartAgent(t, rules)
	snippet := filepath.Join(proc.Dir(t), "ipasso.conf")
	if err := os.WriteFile(snippet, []byte(agent.ProxyConfig(t, "nginx", "--snippet")), 0o644); err != nil {
		t.Fatal(err)
	}
	pass := regexp.MustCompile(`(proxy|fastcgi)_pass (http://)?backend-.*;`)
	apps := agent.StartApps(t, lab.Nginx, func(config string) string {
		return pass.ReplaceAllString(config, strings.Join([]string{
			"$0", "add_header X-Own 1;", "proxy_set_header X-Own 1;", "fastcgi_param OWN 1;", "error_page 418 /;",
			"include " + snippet + ";",
		}, "\n"))
	})
	w := world{site, agent, lab.Nginx, apps}
	for _, app := range []string{apps.HTTP, apps.PHP} {
		a := get(t, site.Client(t), app+"/", "Cookie: "+signIn(t, site, "joe").both()).want(t, http.StatusOK)
		if a.header.Get("X-Own") != "1" {
			t.Fatal("the location's own lines are not in effect")
		}
		forgedHeaders(t, w, app)
		renewalSurvivesAnError(t, w, app)
		notSignedIn(t, w, app)
		deniedGroup(t, w, app)
	}
}

func TestNginxLocationRequiresAScope(t *testing.T) {
	t.Parallel()
	site := lab.Start(t, programs, lab.Options{ServerTOML: scopes})
	site.AddUser(t, joe)
	apps := site.StartAgent(t, "").StartApps(t, lab.Nginx, func(config string) string {
		return regexp.MustCompile(`location / \{\s*(proxy_pass .*;)`).ReplaceAllString(config, `
location /read/ { set $$ipasso_query "scope=read:data&auth_type=basic"; $1 }
location /write/ { set $$ipasso_query "scope=write:data"; $1 }
$0`)
	})
	client, bearer := site.Client(t), "Authorization: Bearer "+newToken(t, site, "read:data")
	wantChallenge(t, get(t, client, apps.HTTP+"/read/").want(t, http.StatusUnauthorized), "Basic ")
	wantToken(t, get(t, client, apps.HTTP+"/read/", bearer).want(t, http.StatusOK).seen(t))
	wantChallenge(t, get(t, client, apps.HTTP+"/write/", bearer).want(t, http.StatusForbidden), `error="insufficient_scope", scope="write:data"`)
	// The client's own query is not the agent's.
	get(t, client, apps.HTTP+"/?scope=read:data", bearer).want(t, http.StatusForbidden)
}
