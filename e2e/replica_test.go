package e2e

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ipasso/ipasso/internal/lab"
	"github.com/ipasso/ipasso/internal/lab/postgres"
	"github.com/ipasso/ipasso/internal/lab/proc"
)

// briefTTL keeps agents asking, and leaves room for a busy machine.
const briefTTL = 3 * time.Second

// fleet is two replicas, and two agents that each prefer another, behind an nginx each.
type fleet struct {
	replicas []*lab.Site
	agents   []*lab.Agent
	apps     []string
	client   *http.Client
}

func startReplicas(t *testing.T, db *postgres.Server, options lab.Options) []*lab.Site {
	t.Helper()
	options.Database = db.NewDatabase(t)
	first := lab.Start(t, programs, options)
	second := first.Replica(t, options.Database)
	second.Server.Start(t)
	return []*lab.Site{first, second}
}

func startFleet(t *testing.T, agentTOML string, a, b *lab.Site) *fleet {
	t.Helper()
	f := &fleet{replicas: []*lab.Site{a, b}, client: a.Client(t)}
	for _, order := range []string{lab.Backchannel(a, b), lab.Backchannel(b, a)} {
		f.addAgent(t, order+agentTOML)
	}
	return f
}

func (f *fleet) addAgent(t *testing.T, agentTOML string) {
	t.Helper()
	site := f.replicas[0]
	agent, addr := site.StartAgent(t, agentTOML), fmt.Sprint("127.0.0.1:", proc.Port(t))
	lab.Nginx.Run(t, addr, agent.ProxyConfig(t, "nginx", "--site", lab.AppHost, "--no-tls", "--listen", addr, "--backend", "http://"+lab.StartEcho(t)))
	f.agents, f.apps = append(f.agents, agent), append(f.apps, "http://"+addr+"/")
}

func (f *fleet) visit(t *testing.T, app, credential string) answer {
	t.Helper()
	return get(t, f.client, app, "Host: "+lab.AppHost, credential)
}

func (f *fleet) wantEverywhere(t *testing.T, credential string, status int) {
	t.Helper()
	for _, app := range f.apps {
		f.visit(t, app, credential).want(t, status)
	}
}

// await waits for a status at every app. Until then only the one before may be seen.
func (f *fleet) await(t *testing.T, credential string, before, status int) {
	t.Helper()
	for _, app := range f.apps {
		eventually(t, fmt.Sprint("the app answers ", status), func() bool {
			a := f.visit(t, app, credential)
			return a.status == status || a.want(t, before).status == status
		})
	}
}

func sessionAt(t *testing.T, site *lab.Site, username string) string {
	t.Helper()
	return "Cookie: " + signIn(t, site, username).refreshOnly()
}

func logOut(t *testing.T, site *lab.Site, session string) answer {
	t.Helper()
	return get(t, site.Client(t), site.URL+"/logout", session)
}

func TestReplicasFailNoRequest(t *testing.T) {
	t.Parallel()
	replicas := startReplicas(t, postgres.Start(t), lab.Options{DataTTL: briefTTL})
	f := startFleet(t, "", replicas[0], replicas[1])
	load := f.startLoad(t, http.StatusOK)
	for _, replica := range replicas {
		load.during(t, "kill -9", replica.Server.Kill)
		replica.Server.Start(t)
	}
	load.during(t, "a rolling restart", func() {
		for _, replica := range replicas {
			replica.Server.Stop()
			succeed(t, replica.Server.Wait())
			replica.Server.Start(t)
		}
	})
	key := func() string { return get(t, f.client, replicas[1].URL+"/sigkey").want(t, http.StatusOK).body }
	for _, command := range []string{"key rotate", "key rotate --compromised"} {
		load.during(t, command, func() {
			old := key()
			replicas[0].Admin(t, "", strings.Fields(command)...)
			eventually(t, "the new key signs", func() bool { return key() != old })
		})
	}
}

func TestReplicasOutliveTheirDatabase(t *testing.T) {
	t.Parallel()
	db := postgres.Start(t)
	replicas := startReplicas(t, db, lab.Options{DataTTL: briefTTL})
	f := startFleet(t, "", replicas[0], replicas[1])
	load := f.startLoad(t, http.StatusOK, http.StatusServiceUnavailable)
	for name, end := range map[string]func(){"a restart": db.Shutdown, "a crash": db.Crash} {
		left := sessionAt(t, replicas[0], "joe")
		f.await(t, left, http.StatusServiceUnavailable, http.StatusOK)
		kept := sessionAt(t, replicas[0], "joe")
		logOut(t, replicas[1], left).want(t, http.StatusSeeOther)
		load.during(t, name, func() {
			end()
			f.await(t, load.sessions[0], http.StatusOK, http.StatusServiceUnavailable)
			for i, replica := range replicas {
				get(t, f.client, replica.URL+"/readyz").want(t, http.StatusServiceUnavailable)
				wantNoSession(t, tryCertificate(t, replica, "joe").want(t, http.StatusServiceUnavailable))
				logOut(t, replica, kept).want(t, http.StatusServiceUnavailable)
				// If the stream broke before it told of the logout, data_ttl is the bound.
				eventually(t, "the logout holds", func() bool { return f.visit(t, f.apps[i], left).status != http.StatusOK })
			}
			db.Run(t)
		})
		f.await(t, kept, http.StatusServiceUnavailable, http.StatusOK)
		f.await(t, left, http.StatusServiceUnavailable, http.StatusUnauthorized)
		for _, replica := range replicas {
			eventually(t, "sign-in works again", func() bool { return tryCertificate(t, replica, "joe").status == http.StatusOK })
		}
	}
}

func tryCertificate(t *testing.T, site *lab.Site, username string) answer {
	t.Helper()
	client := site.Client(t, site.UserCA.Client(t, username).TLS)
	client.CheckRedirect = nil
	return get(t, client, site.URL+"/login/x509")
}

func TestAFullDiskLosesNothingAcknowledged(t *testing.T) {
	t.Parallel()
	disk := lab.NewDisk(t)
	site := lab.Start(t, programs, lab.Options{DataTTL: briefTTL, Disk: disk})
	f := startFleet(t, "", site, site)
	load := f.startLoad(t, http.StatusOK)
	left, stuck := sessionAt(t, site, "joe"), sessionAt(t, site, "joe")
	logOut(t, site, left).want(t, http.StatusSeeOther)
	live := []string{stuck}
	load.during(t, "a full disk", func() {
		disk.Fill(t)
		// The files may have some room left inside them.
		eventually(t, "sign-in fails", func() bool {
			a := tryCertificate(t, site, "joe")
			if a.status == http.StatusOK {
				live = append(live, "Cookie: "+domainCookies(t, a.cookies()).refreshOnly())
				return false
			}
			wantNoSession(t, a.want(t, http.StatusServiceUnavailable))
			return true
		})
		if a := logOut(t, site, stuck); a.status == http.StatusSeeOther {
			left, live = stuck, live[1:]
		} else if a.want(t, http.StatusServiceUnavailable); len(a.cookies()) > 0 || !strings.Contains(a.body, "still signed in") {
			t.Errorf("the failed logout came with %v\n%s", a.header, a.body)
		}
		f.wantEverywhere(t, left, http.StatusUnauthorized)
	})
	disk.Free(t)
	load.during(t, "recovery", func() { live = append(live, sessionAt(t, site, "joe")) })
	load.stop()

	disk.Fill(t)
	site.Server.Kill()
	disk.Free(t)
	site.Server.Start(t)
	for _, session := range append(live, load.sessions...) {
		get(t, f.client, site.URL+"/refresh", session).want(t, http.StatusOK)
	}
	get(t, f.client, site.URL+"/refresh", left).want(t, http.StatusUnauthorized)
}

func TestALiveSiteMovesFromSQLiteToPostgres(t *testing.T) {
	t.Parallel()
	old := lab.Start(t, programs, lab.Options{DataTTL: briefTTL})
	moved := old.Replica(t, postgres.Start(t).NewDatabase(t))
	f := &fleet{replicas: []*lab.Site{old, old}, client: old.Client(t)}
	f.addAgent(t, lab.Backchannel(old, moved))
	load := f.startLoad(t, http.StatusOK)
	left, later := sessionAt(t, old, "joe"), sessionAt(t, old, "joe")
	logOut(t, old, left).want(t, http.StatusSeeOther)
	load.during(t, "the move", func() {
		backup := filepath.Join(t.TempDir(), "backup")
		old.Admin(t, "", "backup", backup)
		moved.Admin(t, "", "restore", backup)
		moved.Server.Start(t)
		old.Server.Stop()
	})
	f.wantEverywhere(t, left, http.StatusUnauthorized)
	f.wantEverywhere(t, later, http.StatusOK)
	f.wantEverywhere(t, sessionAt(t, moved, "ann"), http.StatusOK)
	logOut(t, moved, later).want(t, http.StatusSeeOther)
	f.await(t, later, http.StatusOK, http.StatusUnauthorized)
}
