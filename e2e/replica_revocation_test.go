package e2e

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/ipasso/ipasso/internal/lab"
	"github.com/ipasso/ipasso/internal/lab/postgres"
)

// User data outlasts every wait of this test, so only the stream can explain a refusal.
func TestRevocationsReachEveryAgent(t *testing.T) {
	t.Parallel()
	replicas := startReplicas(t, postgres.Start(t), lab.Options{DataTTL: 10 * time.Minute, ServerTOML: "[scopes.read]\ngroups = ['staff']"})
	a, b := replicas[0], replicas[1]
	for _, name := range []string{"joe", "ann", "bob", "eve", "bystander"} {
		a.Admin(t, "", "user", "add", name, "--no-password", "--group", "staff")
	}
	f := startFleet(t, "[[rule]]\nscopes = ['read']", a, b)
	bystander := sessionAt(t, a, "bystander")
	wantEnded := func(t *testing.T, end func(), credentials ...string) {
		t.Helper()
		for _, credential := range append(credentials, bystander) {
			f.await(t, credential, http.StatusServiceUnavailable, http.StatusOK)
		}
		end()
		for _, credential := range credentials {
			f.await(t, credential, http.StatusOK, http.StatusUnauthorized)
		}
		f.await(t, bystander, http.StatusServiceUnavailable, http.StatusOK)
	}
	admin := func(t *testing.T, args ...string) func() { return func() { b.Admin(t, "", args...) } }

	t.Run("a logout", func(t *testing.T) {
		c := signIn(t, a, "joe")
		wantEnded(t, func() { logOut(t, b, "Cookie: "+c.both()).want(t, http.StatusSeeOther) }, "Cookie: "+c.dataOnly(), "Cookie: "+c.refreshOnly())
	})
	t.Run("token revoke", func(t *testing.T) {
		token := strings.TrimSpace(a.Admin(t, "", "token", "create", "--user", "joe", "--name", "x", "--scope", "read"))
		wantEnded(t, admin(t, "token", "revoke", token), "Authorization: Bearer "+token)
	})
	for _, command := range []string{"session revoke --user ann", "user disable bob", "user remove eve"} {
		t.Run(command, func(t *testing.T) {
			words := strings.Fields(command)
			wantEnded(t, admin(t, words...), "Cookie: "+signIn(t, a, words[len(words)-1]).both())
		})
	}
	t.Run("a compromised key", func(t *testing.T) {
		wantEnded(t, admin(t, "key", "rotate", "--compromised"), "Cookie: "+signIn(t, a, "joe").dataOnly())
	})

	// Both replicas go, so the revocation is made while no stream is open.
	wantEnded(t, func() {
		a.Server.Kill()
		b.Server.Kill()
		b.Admin(t, "", "session", "revoke", "--user", "joe")
		b.Server.Start(t)
	}, "Cookie: "+signIn(t, b, "joe").both())

	// An agent that starts afresh catches up on user data that is still in date.
	c := signIn(t, b, "joe")
	f.agents[0].Kill()
	logOut(t, b, "Cookie: "+c.both()).want(t, http.StatusSeeOther)
	f.agents[0].Start(t)
	f.await(t, "Cookie: "+c.dataOnly(), http.StatusOK, http.StatusUnauthorized)
}

func TestOutageGrace(t *testing.T) {
	t.Parallel()
	replicas := startReplicas(t, postgres.Start(t), lab.Options{DataTTL: briefTTL})
	a, b := replicas[0], replicas[1]
	patient := &fleet{replicas: replicas, client: a.Client(t)}
	brief := *patient
	patient.addAgent(t, lab.Backchannel(a, b)+"outage_grace = '10m'")
	brief.addAgent(t, lab.Backchannel(b, a)+"outage_grace = '2s'")
	known, left, stranger := sessionAt(t, a, "joe"), sessionAt(t, a, "ann"), sessionAt(t, a, "bob")
	patient.wantEverywhere(t, left, http.StatusOK)
	logOut(t, b, left).want(t, http.StatusSeeOther)
	patient.await(t, left, http.StatusOK, http.StatusUnauthorized)
	patient.wantEverywhere(t, known, http.StatusOK)
	brief.wantEverywhere(t, known, http.StatusOK)

	a.Server.Kill()
	b.Server.Kill()
	brief.await(t, known, http.StatusOK, http.StatusServiceUnavailable)
	// So the user data has expired at the other agent too.
	patient.wantEverywhere(t, known, http.StatusOK)
	patient.wantEverywhere(t, stranger, http.StatusServiceUnavailable)
	if patient.visit(t, patient.apps[0], left).status == http.StatusOK {
		t.Error("grace revived a session that had logged out")
	}
	b.Admin(t, "", "user", "disable", "joe")
	b.Server.Start(t)
	patient.await(t, known, http.StatusOK, http.StatusUnauthorized)
	brief.await(t, stranger, http.StatusServiceUnavailable, http.StatusOK)
}
