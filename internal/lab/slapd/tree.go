package slapd

import (
	"crypto/rand"
	"fmt"
	"strconv"
	"strings"

	"github.com/go-ldap/ldap/v3"

	"github.com/ipasso/ipasso/internal/lab/proc"
)

const (
	openLDAPPolicy = "cn=default,ou=policies," + BaseDN
	preservedUsers = "cn=deleted users,cn=accounts,cn=provisioning," + BaseDN
	// relaxRules lets root write what the server otherwise maintains alone.
	relaxRules = "1.3.6.1.4.1.4203.666.5.12"
)

// Attributes are an entry's values by name.
type Attributes map[string][]string

func (s *Server) plant(t proc.T) {
	t.Helper()
	s.Add(t, BaseDN, Attributes{"objectClass": {"domain"}})
	if s.Layout == FreeIPA {
		s.users, s.groups = "cn=users,cn=accounts,"+BaseDN, "cn=groups,cn=accounts,"+BaseDN
		s.BindDN = "uid=sso,cn=sysaccounts,cn=etc," + BaseDN
		s.PolicyDN = "cn=global_policy,cn=" + Realm + ",cn=kerberos," + BaseDN
		for _, rdns := range []string{
			"cn=accounts", "cn=users,cn=accounts", "cn=groups,cn=accounts", "cn=roles,cn=accounts",
			"cn=etc", "cn=sysaccounts,cn=etc", "cn=hbac", "cn=kerberos", "cn=" + Realm + ",cn=kerberos",
			"cn=provisioning", "cn=accounts,cn=provisioning", "cn=deleted users,cn=accounts,cn=provisioning",
		} {
			s.Add(t, rdns+","+BaseDN, Attributes{"objectClass": {"nsContainer"}})
		}
		s.Add(t, s.PolicyDN, Attributes{"objectClass": {"krbPwdPolicy"}, "krbPwdMaxFailure": {"6"}, "krbPwdLockoutDuration": {"600"}})
	} else {
		s.users, s.groups = "ou=people,"+BaseDN, "ou=groups,"+BaseDN
		s.BindDN, s.PolicyDN = "uid=sso,ou=services,"+BaseDN, openLDAPPolicy
		for _, ou := range []string{"people", "groups", "services", "policies"} {
			s.Add(t, "ou="+ou+","+BaseDN, Attributes{"objectClass": {"organizationalUnit"}})
		}
		s.Add(t, s.PolicyDN, Attributes{
			"objectClass": {"device", "pwdPolicy"}, "pwdAttribute": {"userPassword"}, "pwdMaxAge": {"7776000"},
			"pwdLockout": {"TRUE"}, "pwdMaxFailure": {"50"}, "pwdLockoutDuration": {"600"}, "pwdMustChange": {"TRUE"},
		})
	}
	s.Add(t, s.BindDN, Attributes{"objectClass": {"account", "simpleSecurityObject"}, "userPassword": {bindPassword}})
}

// Add adds any entry.
func (s *Server) Add(t proc.T, dn string, attributes Attributes) {
	t.Helper()
	request := ldap.NewAddRequest(dn, nil)
	for name, values := range attributes {
		if len(values) > 0 && values[0] != "" {
			request.Attribute(name, values)
		}
	}
	must(t, "adding "+dn, s.root.Add(request))
}

// Set replaces an attribute of any entry. No values removes it.
func (s *Server) Set(t proc.T, dn, attribute string, values ...string) {
	t.Helper()
	var controls []ldap.Control
	if strings.HasPrefix(attribute, "pwd") {
		controls = append(controls, ldap.NewControlString(relaxRules, true, ""))
	}
	request := ldap.NewModifyRequest(dn, controls)
	request.Replace(attribute, values)
	must(t, "setting "+attribute+" of "+dn, s.root.Modify(request))
}

// UserDN returns where a user's entry is.
func (s *Server) UserDN(username string) string {
	return "uid=" + ldap.EscapeDN(username) + "," + s.users
}

// GroupDN returns where a group's entry is.
func (s *Server) GroupDN(name string) string { return "cn=" + ldap.EscapeDN(name) + "," + s.groups }

func (s *Server) nextNumber() string {
	s.lastNumber++
	return strconv.Itoa(s.lastNumber)
}

func uniqueID() []string {
	var b [16]byte
	_, _ = rand.Read(b[:])
	return []string{fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])}
}
