package loginserver

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/ipasso/ipasso/internal/wire"
	"github.com/ipasso/ipasso/loginserver/internal/store/storetest"
)

// moveTo restores a backup of the site into another store, and goes on from that.
func (s *site) moveTo(database string) {
	s.t.Helper()
	backup := filepath.Join(s.t.TempDir(), "backup")
	_, err := s.backUp(s.t.Context(), backup)
	must(s.t, err)
	cfg := *s.cfg
	cfg.Database, s.database = database, database
	_, err = restore(s.t.Context(), &cfg, backup, true)
	must(s.t, err)
	s.startProvider("")
}

func TestASiteMovesBetweenStoresWithNobodySignedOut(t *testing.T) {
	s := newProviderSite(t, "")
	b, gone := s.signedIn("joe"), s.signedIn("joe")
	dead := gone.cookieHeader(wire.RefreshCookie)
	gone.get("/logout")
	token, set, key := b.makeToken("x", "read:data"), b.obtain("openid", ""), b.get("/sigkey").Body.String()
	for i, database := range []string{storetest.NewDatabase(t), ""} {
		s.moveTo(database)
		b.get("/account").wantCode(200).wantText("Created: <bdi>token x")
		b.makeToken(fmt.Sprint(i), "read:data")
		b.get("/account").wantText(fmt.Sprint("Created: <bdi>token ", i))
		s.trade(token).wantCode(200)
		set = decode[tokenSet](s.renew(set.Refresh).wantCode(200))
		s.browser().get("/refresh", "Cookie", dead).wantCode(401)
		wantEqual(t, b.get("/sigkey").Body.String(), key)
	}
}

func TestRestoreRevivesNothingRecentAndRefusesWhatItCannotUse(t *testing.T) {
	s := newPortalSite(t)
	kept, leaver := s.signedIn("joe"), s.signedIn("joe")
	dead := leaver.cookieHeader(wire.RefreshCookie)
	backup := filepath.Join(s.dir, "backup")
	_, err := s.backUp(t.Context(), backup)
	must(t, err)
	_, err = s.backUp(t.Context(), backup)
	wantContains(t, fmt.Sprint(err), "exists")
	leaver.get("/logout")
	later := s.signedIn("joe")

	whole, err := os.ReadFile(backup)
	must(t, err)
	foreign := filepath.Join(s.dir, "foreign")
	_, err = newSite(t).backUp(t.Context(), foreign)
	must(t, err)
	for path, want := range map[string]string{
		foreign:                  "master key does not fit",
		s.writeFile("empty", ""): "not a backup",
		s.writeFile("text", "this is some other file, long enough"): "not a database",
		s.writeFile("short", string(whole[:len(whole)/2])):          "malformed",
	} {
		_, err := restore(t.Context(), s.cfg, path, true)
		wantContains(t, fmt.Sprint(err), want)
	}
	_, err = restore(t.Context(), s.cfg, backup, false)
	wantContains(t, fmt.Sprint(err), "--force")
	later.who()

	_, err = restore(t.Context(), s.cfg, backup, true)
	must(t, err)
	kept.who()
	later.get("/refresh").wantCode(401)
	s.browser().get("/refresh", "Cookie", dead).wantCode(401)
}
