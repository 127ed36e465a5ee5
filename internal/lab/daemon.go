package lab

import (
	"net/http"
	"strings"

	"github.com/ipasso/ipasso/internal/lab/proc"
)

// Daemon is one of our two programs, which a test may stop and start again.
type Daemon struct {
	*proc.Process
	program  string
	args     []string
	client   *http.Client
	probeURL string
}

// Start runs the program and waits until it can serve. A race or a panic in it fails
// the test, even if every request succeeded.
func (d *Daemon) Start(t proc.T) {
	t.Helper()
	d.Launch(t)
	d.waitFor("/readyz")
}

// Launch is Start without the wait.
func (d *Daemon) Launch(t proc.T) {
	t.Helper()
	p := proc.Start(t, command(d.program, d.args...))
	d.Process = p
	t.Cleanup(func() {
		p.Stop()
		for _, sign := range []string{"DATA RACE", "panic: ", "panic serving", "fatal error: "} {
			if strings.Contains(p.Output(), sign) {
				t.Fatalf("%s crashed:\n%s", d.program, p.Output())
			}
		}
	})
}

func (d *Daemon) waitFor(path string) {
	defer d.client.CloseIdleConnections()
	d.WaitUntil("answer "+path, func() bool {
		response, err := d.client.Get(d.probeURL + path)
		if err != nil {
			return false
		}
		defer response.Body.Close()
		return response.StatusCode == http.StatusOK
	})
}
