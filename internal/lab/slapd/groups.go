package slapd

import (
	"slices"

	"github.com/ipasso/ipasso/internal/lab/proc"
)

// AddGroup adds a group with these users in it.
func (s *Server) AddGroup(t proc.T, name string, usernames ...string) {
	t.Helper()
	s.AddGroups(t, []string{name}, usernames...)
}

// AddGroups adds many groups quickly, each with these users in it.
func (s *Server) AddGroups(t proc.T, names []string, usernames ...string) {
	t.Helper()
	var members []string
	for _, username := range usernames {
		members = append(members, s.UserDN(username))
	}
	for _, name := range names {
		entry := Attributes{"objectClass": {"groupOfNames"}, "member": storable(members)}
		if s.Layout == FreeIPA {
			entry["objectClass"], entry["ipaUniqueID"] = []string{"ipaUserGroup", "ipaObject"}, uniqueID()
		}
		s.Add(t, s.GroupDN(name), entry)
		s.members[s.GroupDN(name)] = slices.Clone(members)
	}
	s.fillMemberOf(t)
}

// AddPrimaryGroup adds a POSIX group that the user is in by their gidNumber alone.
func (s *Server) AddPrimaryGroup(t proc.T, name, username string) {
	t.Helper()
	number := s.nextNumber()
	entry := Attributes{"objectClass": {"posixGroup"}, "gidNumber": {number}}
	if s.Layout == FreeIPA {
		// posixGroup is structural in OpenLDAP's schema, and auxiliary in FreeIPA's.
		entry["objectClass"], entry["ipaUniqueID"] = []string{"ipaUserGroup", "ipaObject"}, uniqueID()
	}
	s.Add(t, s.GroupDN(name), entry)
	s.Set(t, s.UserDN(username), "gidNumber", number)
}

// AddMember puts a user in a group.
func (s *Server) AddMember(t proc.T, group, username string) {
	t.Helper()
	s.replaceMember(t, s.GroupDN(group), "", s.UserDN(username))
	s.fillMemberOf(t)
}

// RemoveMember takes a user out of a group.
func (s *Server) RemoveMember(t proc.T, group, username string) {
	t.Helper()
	s.replaceMember(t, s.GroupDN(group), s.UserDN(username), "")
	s.fillMemberOf(t)
}

// Nest makes the group inner a member of the group outer.
func (s *Server) Nest(t proc.T, outer, inner string) {
	t.Helper()
	s.replaceMember(t, s.GroupDN(outer), "", s.GroupDN(inner))
	s.fillMemberOf(t)
}

// replaceMember takes from out of a group and puts to in. Either may be empty.
func (s *Server) replaceMember(t proc.T, group, from, to string) {
	t.Helper()
	s.members[group] = slices.DeleteFunc(append(s.members[group], to), func(dn string) bool { return dn == from || dn == "" })
	s.Set(t, group, "member", storable(s.members[group])...)
}

// storable gives an empty group the placeholder that groupOfNames demands.
func storable(members []string) []string {
	if len(members) == 0 {
		return []string{rootDN}
	}
	return members
}

// relink follows a renamed or deleted entry in all groups, as referential integrity does.
func (s *Server) relink(t proc.T, from, to string) {
	t.Helper()
	for group, members := range s.members {
		if slices.Contains(members, from) {
			s.replaceMember(t, group, from, to)
		}
	}
	delete(s.memberOf, from)
	s.fillMemberOf(t)
}

// fillMemberOf does the work of FreeIPA's plug-in, which lists indirect memberships too.
func (s *Server) fillMemberOf(t proc.T) {
	t.Helper()
	if s.Layout != FreeIPA {
		return
	}
	parents := map[string][]string{}
	for dn := range s.memberOf {
		parents[dn] = nil
	}
	for group, members := range s.members {
		for _, dn := range members {
			parents[dn] = append(parents[dn], group)
		}
	}
	for dn := range parents {
		all, seen := []string{dn}, map[string]bool{dn: true}
		for i := 0; i < len(all); i++ {
			for _, parent := range parents[all[i]] {
				if !seen[parent] {
					seen[parent] = true
					all = append(all, parent)
				}
			}
		}
		all = slices.Sorted(slices.Values(all[1:]))
		if !slices.Equal(all, s.memberOf[dn]) {
			s.Set(t, dn, "memberOf", all...)
			s.memberOf[dn] = all
		}
	}
}
