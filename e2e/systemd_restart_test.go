package e2e

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ipasso/ipasso/internal/lab"
	"github.com/ipasso/ipasso/internal/lab/proc"
	"github.com/ipasso/ipasso/internal/listen"
)

// holdSocket keeps a socket open across restarts, as systemd does.
func holdSocket(t *testing.T, address string) *os.File {
	t.Helper()
	l, err := listen.Open(t.Context(), address)
	if err != nil {
		t.Fatal(err)
	}
	if unix, ok := l.(*net.UnixListener); ok {
		unix.SetUnlinkOnClose(false)
	}
	defer l.Close()
	f, err := l.(interface{ File() (*os.File, error) }).File()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = f.Close() })
	return f
}

func TestRestartingTheAgentDropsNoRequest(t *testing.T) {
	t.Parallel()
	const clients, restarts, answersBetween = 4, 3, 20
	site := lab.Start(t, programs, lab.Options{})
	agent := site.StartAgent(t, "")
	agent.Stop()
	sockets := []*os.File{holdSocket(t, "unix:"+agent.Socket), holdSocket(t, setting(t, agent.Config, "fastcgi_listen"))}
	start := func() *proc.Process {
		cmd := exec.Command("sh", "-c", `LISTEN_PID=$$ exec "$@"`, "sh", programs.Agent, "--config", agent.Config)
		cmd.Env = append(os.Environ(), "LISTEN_FDS=2", "LISTEN_FDNAMES=listen:fastcgi_listen", "GORACE=halt_on_error=1 atexit_sleep_ms=0")
		cmd.ExtraFiles = sockets
		return proc.Start(t, cmd)
	}
	running := start()

	// nginx keeps its connections to the HTTP front; Apache opens one to the other for each call.
	apps := []string{agent.StartApps(t, lab.Nginx).HTTP, agent.StartApps(t, lab.Apache).HTTP}
	answered := make([]atomic.Int64, len(apps))
	ctx, cancel := context.WithCancel(t.Context())
	var load sync.WaitGroup
	defer load.Wait()
	defer cancel()
	for i := range clients * len(apps) {
		name, app, client := fmt.Sprint("user", i), i%len(apps), site.Client(t)
		// Go's client would hide a failure by sending a GET again.
		post := request(t, http.MethodPost, apps[app], "", "Cookie: "+signIn(t, site, name).refreshOnly())
		load.Go(func() {
			for ctx.Err() == nil {
				a, err := try(client, post.Clone(t.Context()))
				if err != nil || a.status != http.StatusOK || !strings.Contains(a.body, `"`+name+`"`) {
					t.Errorf("%s at %s: status %d, %v\n%.200s", name, apps[app], a.status, err, a.body)
					return
				}
				answered[app].Add(1)
			}
		})
	}
	for round := 0; ; round++ {
		for app := range apps {
			goal := answered[app].Load() + answersBetween
			eventually(t, "the agent answers", func() bool { return answered[app].Load() >= goal || t.Failed() })
		}
		if round == restarts {
			break
		}
		running.Stop()
		if err := running.Wait(); err != nil {
			t.Fatalf("the agent ended with %v", err)
		}
		running = start()
	}
	t.Logf("nginx answered %d requests, and Apache %d", answered[0].Load(), answered[1].Load())
}
