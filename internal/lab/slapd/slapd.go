// Package slapd runs a real OpenLDAP server on loopback, laid out as a plain site or
// as FreeIPA lays out its tree. The server keeps its default limit of 500 results.
package slapd

import (
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/go-ldap/ldap/v3"

	"github.com/ipasso/ipasso/internal/lab/pki"
	"github.com/ipasso/ipasso/internal/lab/proc"
)

// Layout is a schema and a tree. Its value is the matching ldap.flavor.
type Layout string

// The layouts.
const (
	OpenLDAP Layout = "openldap"
	FreeIPA  Layout = "freeipa"
)

// The site's names.
const (
	BaseDN = "dc=corp,dc=example"
	Domain = "corp.example"
	Realm  = "CORP.EXAMPLE"
)

const (
	rootDN       = "cn=root," + BaseDN
	rootPassword = "root-password"
	bindPassword = "service-password"
)

//go:embed freeipa.schema
var freeIPASchema string

// Server is a running slapd. Its methods are for one goroutine at a time.
type Server struct {
	Layout Layout
	// URL is plain LDAP, which offers StartTLS, and TLSURL is LDAPS.
	URL, TLSURL string
	CA          *pki.CA
	// BindDN is a service account that may read all but passwords.
	BindDN, BindPasswordFile string
	// PolicyDN is the default password policy. Its locks last ten minutes.
	PolicyDN string

	dir           string
	users, groups string
	process       *proc.Process
	root          *ldap.Conn
	lastNumber    int
	// members and memberOf mirror FreeIPA's links, by DN.
	members, memberOf map[string][]string
}

// Start runs a server with a service account and no people.
func Start(t proc.T, layout Layout) *Server {
	t.Helper()
	proc.Need(t, "slapd")
	s := &Server{
		Layout:     layout,
		URL:        fmt.Sprintf("ldap://127.0.0.1:%d", proc.Port(t)),
		TLSURL:     fmt.Sprintf("ldaps://127.0.0.1:%d", proc.Port(t)),
		CA:         pki.New(t, "Directory CA"),
		dir:        proc.Dir(t),
		lastNumber: 10000,
		members:    map[string][]string{},
		memberOf:   map[string][]string{},
	}
	s.BindPasswordFile = s.write(t, "ldap.secret", bindPassword+"\n")
	s.configure(t)
	s.Restart(t)
	s.plant(t)
	return s
}

func (s *Server) configure(t proc.T) {
	t.Helper()
	pair := s.CA.Server(t, "127.0.0.1", "localhost", "ldap.localhost")
	schemas := existing(t, "/etc/ldap/schema", "/etc/openldap/schema")
	var text strings.Builder
	for _, name := range []string{"core", "cosine", "nis", "inetorgperson"} {
		fmt.Fprintf(&text, "include %s/%s.schema\n", schemas, name)
	}
	own := "overlay ppolicy\nppolicy_default " + openLDAPPolicy + "\n"
	if s.Layout == FreeIPA {
		fmt.Fprintf(&text, "include %s\n", s.write(t, "freeipa.schema", freeIPASchema))
		// FreeIPA refuses a disabled user's bind, and shows strangers only the POSIX attributes.
		own = `index ipaUniqueID eq
access to filter=(nsAccountLock=TRUE) attrs=userPassword by * none
access to attrs=ipaUniqueID,member,memberOf,mail,nsAccountLock by users read
`
	}
	fmt.Fprintf(&text, `modulepath %s
moduleload back_mdb
moduleload ppolicy
TLSCertificateFile %s
TLSCertificateKeyFile %s
# As on Active Directory, a name with an empty password binds anonymously.
allow bind_anon_dn
database mdb
directory %s
maxsize 268435456
dbnosync
suffix %s
rootdn %s
rootpw %s
index objectClass,cn,uid,mail,member,memberUid,gidNumber,entryUUID eq
%saccess to attrs=userPassword by * auth
access to * by * read
`, existing(t, "/usr/lib/ldap", "/usr/lib64/openldap", "/usr/lib/openldap"),
		pair.CertFile, pair.KeyFile, s.dir, BaseDN, rootDN, rootPassword, own)
	s.write(t, "slapd.conf", text.String())
}

// Stop ends the server and keeps its data and ports.
func (s *Server) Stop() {
	if s.root != nil {
		_ = s.root.Close()
		s.process.Stop()
		s.root = nil
	}
}

// Restart stops the server if it runs, and starts it.
func (s *Server) Restart(t proc.T) {
	t.Helper()
	s.Stop()
	// A file, unlike a pipe, holds a request's line by the time the client has its answer.
	log, err := os.OpenFile(filepath.Join(s.dir, "log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	must(t, "opening the log", err)
	defer log.Close()
	cmd := exec.Command(proc.Need(t, "slapd"), "-d", "stats", "-f", filepath.Join(s.dir, "slapd.conf"), "-h", s.URL+" "+s.TLSURL)
	cmd.Stderr = log
	s.process = proc.Start(t, cmd)
	s.process.WaitUntil("listen", func() bool {
		if s.process.Exited() {
			t.Fatalf("slapd ended:\n%s", s.log(t))
		}
		s.root, err = ldap.DialURL(s.URL)
		return err == nil
	})
	must(t, "binding as root", s.root.Bind(rootDN, rootPassword))
}

// PID returns the id of the server's process.
func (s *Server) PID() int { return s.process.PID() }

// Config returns the [ldap] section for this server over LDAPS. More keys can be appended.
func (s *Server) Config() string { return s.ConfigFor(s.TLSURL) }

// ConfigFor is Config with other URLs.
func (s *Server) ConfigFor(urls ...string) string {
	return fmt.Sprintf("[ldap]\nflavor = %q\nurls = [\"%s\"]\nbase_dn = %q\nbind_dn = %q\nbind_password_file = %q\nca = %q\n",
		s.Layout, strings.Join(urls, `", "`), BaseDN, s.BindDN, s.BindPasswordFile, s.CA.File)
}

// Searches counts the search requests so far. This package makes none itself.
func (s *Server) Searches(t proc.T) int { return strings.Count(s.log(t), " SRCH base=") }

// Binds counts the attempts so far to bind as dn.
func (s *Server) Binds(t proc.T, dn string) int {
	return strings.Count(s.log(t), ` BIND dn="`+dn+`" method=`)
}

func (s *Server) log(t proc.T) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(s.dir, "log"))
	must(t, "reading the log", err)
	return string(text)
}

func (s *Server) write(t proc.T, name, text string) string {
	t.Helper()
	path := filepath.Join(s.dir, name)
	must(t, "writing "+name, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func existing(t proc.T, dirs ...string) string {
	t.Helper()
	for _, dir := range dirs {
		if _, err := os.Stat(dir); err == nil {
			return dir
		}
	}
	proc.Missing(t, "OpenLDAP's "+dirs[0])
	return ""
}

func must(t proc.T, doing string, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("slapd: %s: %v", doing, err)
	}
}
