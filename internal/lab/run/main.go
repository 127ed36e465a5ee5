// Command run is `make lab`: it leaves the tests' servers running, to try by hand.
package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/ipasso/ipasso/internal/lab"
	"github.com/ipasso/ipasso/internal/lab/kdc"
	"github.com/ipasso/ipasso/internal/lab/proc"
)

func main() {
	if !proc.Run(serve) {
		os.Exit(1)
	}
}

func serve(t *proc.Standalone) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	t.Cleanup(stop)

	t.Logf("Building and starting the lab…")
	realm := kdc.Start(t, lab.Realm)
	site := lab.Start(t, lab.Build(t), lab.Options{KDC: realm, DataTTL: 10 * time.Second})
	local := lab.User{Username: "alice", Password: password(), Name: "Alice Example", Groups: []string{"staff", "admins"}}
	site.AddUser(t, local)
	kerberosPassword := password()
	realm.AddUser(t, "bob", kerberosPassword)
	ticket := strings.Join(realm.Kinit(t, "bob", kerberosPassword), " ")
	certificate := site.UserCA.Client(t, "carol")
	agent := site.StartAgent(t, "")

	fmt.Printf("\n%-14s %s/login\n", "Login server", site.URL)
	for _, proxy := range lab.Proxies {
		apps := agent.StartApps(t, proxy)
		fmt.Printf("%-14s %s/  %s/\n", proxy.Name, apps.HTTP, apps.PHP)
	}
	fmt.Printf(`Configs        %s  %s
CA to trust    %s

By password
  alice  %s  (a local user)
  bob    %s  (in Kerberos)

By ticket (bob has one; "kinit bob" gets another)
  export %s
  curl --cacert %[3]s --negotiate -u : %[7]s/login/spnego
  chromium --user-data-dir="$(mktemp -d)" --auth-server-allowlist=%[8]s

By certificate
  curl --cacert %[3]s -L --cert %[9]s --key %[10]s %[7]s/login/x509

Ctrl-C stops everything and removes these files.
`, site.Config, agent.Config, site.CA.File, local.Password, kerberosPassword,
		ticket, site.URL, lab.LoginHost, certificate.CertFile, certificate.KeyFile)
	<-ctx.Done()
}

func password() string { return strings.ToLower(rand.Text()[:16]) }
