package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ipasso/ipasso/internal/lab"
)

// steadyLoad is a few users who each ask every app twenty times a second, and keep
// their data cookie as browsers do.
type steadyLoad struct {
	sessions []string
	stop     func()
	phase    atomic.Pointer[string]
	// renewals counts, for each user at each app, the user data that has arrived.
	renewals []*atomic.Int64
}

// startLoad fails the test at any other status, at a wrong user and at a cleared cookie.
func (f *fleet) startLoad(t *testing.T, allowed ...int) *steadyLoad {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	var users sync.WaitGroup
	l := &steadyLoad{stop: func() { cancel(); users.Wait() }}
	l.phase.Store(new("the start"))
	t.Cleanup(l.stop)
	for i := range 3 {
		name := fmt.Sprint("user", i)
		session := sessionAt(t, f.replicas[i%2], name)
		l.sessions = append(l.sessions, session)
		for _, app := range f.apps {
			u := &steadyUser{name: name, request: request(t, http.MethodGet, app, "", "Host: "+lab.AppHost, session), allowed: allowed}
			l.renewals = append(l.renewals, &u.renewals)
			users.Go(func() {
				for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
					if err := u.ask(ctx, f.client); err != nil && ctx.Err() == nil {
						t.Errorf("during %s, %s at %s: %v", *l.phase.Load(), name, app, err)
						return
					}
				}
			})
		}
	}
	l.during(t, "the start", func() {})
	return l
}

// during runs an event, and waits until everyone has had new user data since.
func (l *steadyLoad) during(t *testing.T, phase string, event func()) {
	t.Helper()
	l.phase.Store(&phase)
	event()
	before := make([]int64, len(l.renewals))
	for i, count := range l.renewals {
		before[i] = count.Load()
	}
	for i, count := range l.renewals {
		eventually(t, "user data is renewed after "+phase, func() bool { return count.Load() > before[i] || t.Failed() })
	}
	if t.Failed() {
		t.FailNow()
	}
}

type steadyUser struct {
	name, data string
	request    *http.Request
	allowed    []int
	renewals   atomic.Int64
}

func (u *steadyUser) ask(ctx context.Context, client *http.Client) error {
	r := u.request.Clone(ctx)
	if u.data != "" {
		r.AddCookie(&http.Cookie{Name: dataCookie, Value: u.data})
	}
	a, err := try(client, r)
	if err != nil {
		return err
	}
	var seen lab.Seen
	cleared := slices.ContainsFunc(a.cookies(), func(c *http.Cookie) bool { return c.Value == "" })
	wrongUser := a.status == http.StatusOK && (json.Unmarshal([]byte(a.body), &seen) != nil || seen.Headers.Get("Remote-User") != u.name)
	if !slices.Contains(u.allowed, a.status) || cleared || wrongUser {
		return fmt.Errorf("status %d with %v\n%.300s", a.status, a.header, a.body)
	}
	if data := cookieValue(a.cookies(), dataCookie); data != "" && data != u.data {
		u.data = data
		u.renewals.Add(1)
	}
	return nil
}
