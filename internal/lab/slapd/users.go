package slapd

import (
	"cmp"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/ipasso/ipasso/internal/lab/proc"
)

const longAgo = "20200101000000Z"

// User is a person to add. Only Username is required.
type User struct {
	Username, Password, Name, Email string
}

// AddUser adds a person. On FreeIPA they also get a private group and a role, neither of
// which is a group to an application.
func (s *Server) AddUser(t proc.T, u User) {
	t.Helper()
	dn, number := s.UserDN(u.Username), s.nextNumber()
	entry := Attributes{
		"objectClass": {"inetOrgPerson", "posixAccount", "shadowAccount"},
		"cn":          {cmp.Or(u.Name, u.Username)}, "sn": {u.Username}, "displayName": {u.Name}, "mail": {u.Email},
		"userPassword": {u.Password}, "uidNumber": {number}, "gidNumber": {number}, "homeDirectory": {"/home/" + number},
	}
	if s.Layout != FreeIPA {
		s.Add(t, dn, entry)
		return
	}
	entry["objectClass"] = []string{"inetOrgPerson", "posixAccount", "ipaObject", "krbPrincipalAux"}
	entry["ipaUniqueID"] = uniqueID()
	entry["krbPrincipalName"] = []string{u.Username + "@" + Realm}
	entry["krbPasswordExpiration"] = []string{"20990101000000Z"}
	entry["krbPwdPolicyReference"] = []string{s.PolicyDN}
	s.Add(t, dn, entry)
	s.Add(t, s.GroupDN(u.Username), Attributes{
		"objectClass": {"posixGroup", "ipaObject", "mepManagedEntry"}, "ipaUniqueID": uniqueID(), "gidNumber": {number},
	})
	role := "cn=role-" + number + ",cn=roles,cn=accounts," + BaseDN
	s.Add(t, role, Attributes{"objectClass": {"groupOfNames", "ipaObject"}, "ipaUniqueID": uniqueID(), "member": {dn}})
	s.members[role] = []string{dn}
	s.fillMemberOf(t)
}

// Rename changes a user's name and keeps their id and groups.
func (s *Server) Rename(t proc.T, from, to string) {
	t.Helper()
	must(t, "renaming "+from, s.root.ModifyDN(ldap.NewModifyDNRequest(s.UserDN(from), "uid="+ldap.EscapeDN(to), true, "")))
	if s.Layout == FreeIPA {
		s.Set(t, s.UserDN(to), "krbPrincipalName", to+"@"+Realm)
		must(t, "renaming the private group", s.root.ModifyDN(ldap.NewModifyDNRequest(s.GroupDN(from), "cn="+ldap.EscapeDN(to), true, "")))
	}
	s.relink(t, s.UserDN(from), s.UserDN(to))
}

// Disable shuts a user out as an administrator would.
func (s *Server) Disable(t proc.T, username string) {
	t.Helper()
	if s.Layout == FreeIPA {
		s.Set(t, s.UserDN(username), "nsAccountLock", "TRUE")
	} else {
		s.Set(t, s.UserDN(username), "pwdAccountLockedTime", "000001010000Z")
	}
}

// Enable undoes Disable.
func (s *Server) Enable(t proc.T, username string) {
	t.Helper()
	if s.Layout == FreeIPA {
		s.Set(t, s.UserDN(username), "nsAccountLock", "FALSE")
	} else {
		s.Set(t, s.UserDN(username), "pwdAccountLockedTime")
	}
}

// Lock leaves a user as too many wrong passwords at that time would.
func (s *Server) Lock(t proc.T, username string, at time.Time) {
	t.Helper()
	dn, stamp := s.UserDN(username), at.UTC().Format("20060102150405Z")
	if s.Layout == FreeIPA {
		s.Set(t, dn, "krbLoginFailedCount", "6")
		s.Set(t, dn, "krbLastFailedAuth", stamp)
	} else {
		s.Set(t, dn, "pwdAccountLockedTime", stamp)
	}
}

// ExpireAccount puts the end of a user's account in the past.
func (s *Server) ExpireAccount(t proc.T, username string) {
	t.Helper()
	if s.Layout == FreeIPA {
		s.Set(t, s.UserDN(username), "krbPrincipalExpiration", longAgo)
	} else {
		s.Set(t, s.UserDN(username), "shadowExpire", "18262")
	}
}

// ExpirePassword makes a user's password too old.
func (s *Server) ExpirePassword(t proc.T, username string) {
	t.Helper()
	if s.Layout == FreeIPA {
		s.Set(t, s.UserDN(username), "krbPasswordExpiration", longAgo)
	} else {
		s.Set(t, s.UserDN(username), "pwdChangedTime", longAgo)
	}
}

// Delete removes a user. On FreeIPA the entry is preserved, as by `ipa user-del --preserve`.
func (s *Server) Delete(t proc.T, username string) {
	t.Helper()
	dn := s.UserDN(username)
	s.relink(t, dn, "")
	if s.Layout != FreeIPA {
		must(t, "deleting "+username, s.root.Del(ldap.NewDelRequest(dn, nil)))
		return
	}
	must(t, "preserving "+username, s.root.ModifyDN(ldap.NewModifyDNRequest(dn, "uid="+ldap.EscapeDN(username), true, preservedUsers)))
	must(t, "deleting the private group", s.root.Del(ldap.NewDelRequest(s.GroupDN(username), nil)))
}
