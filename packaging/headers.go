package packaging

import (
	"slices"
	"strings"
)

// Identity lists the agent's Remote-* headers.
func (*view) Identity() []string {
	return []string{"User", "Subject", "Name", "Email", "Groups", "Scopes"}
}

// Aliases lists those that backends also get as X-Auth-Request-*.
func (*view) Aliases() []string { return []string{"User", "Email", "Groups"} }

// Untrusted lists headers from which some backends take a user, an address or a proxy,
// and which no config fills.
func (*view) Untrusted() []string {
	return []string{
		"X-Forwarded-User", "X-Forwarded-Email", "X-Forwarded-Groups", "X-Remote-User",
		"X-Forwarded-Preferred-Username", "X-Forwarded-Access-Token", "X-Auth-Request-Preferred-Username",
		"X-Auth-Request-Access-Token", "X-Auth-Request-Token", "X-Auth-Request-Uid",
		"X-Forwarded-Uri", "X-Forwarded-Method", "X-Forwarded-Port", "X-Forwarded-Prefix",
		"X-Original-URL", "X-Original-Method", "X-Rewrite-URL", "Forwarded", "Proxy",
	}
}

// Removed lists, header by header, the names that a proxy without patterns must remove.
// CGI-style backends cannot tell an underscore from a hyphen, in any place.
func (v *view) Removed() [][]string {
	var dotted []string
	filled := []string{"X-Forwarded-Host", "X-Forwarded-Proto", "X-Forwarded-For"}
	for _, name := range v.Identity() {
		filled = append(filled, "Remote-"+name)
		dotted = append(dotted, "Remote."+name) // PHP's own server reads a dot as a hyphen too
	}
	for _, name := range v.Aliases() {
		filled = append(filled, "X-Auth-Request-"+name)
	}
	removed := [][]string{dotted}
	for _, name := range filled {
		removed = slices.AppendSeq(removed, slices.Chunk(spellings(name)[1:], 4))
	}
	for _, name := range v.Untrusted() {
		removed = append(removed, spellings(name))
	}
	return removed
}

// spellings returns header itself, then every other mix of hyphens and underscores.
func spellings(header string) []string {
	first, rest, found := strings.Cut(header, "-")
	if !found {
		return []string{header}
	}
	var all []string
	for _, tail := range spellings(rest) {
		all = append(all, first+"-"+tail, first+"_"+tail)
	}
	return all
}

func underscore(header string) string { return strings.ReplaceAll(header, "-", "_") }
