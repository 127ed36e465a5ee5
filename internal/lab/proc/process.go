package proc

import (
	"bytes"
	"net"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"time"
)

const (
	// Generous, because a busy machine must not fail a test; a healthy run never waits this long.
	startTimeout = 90 * time.Second
	stopTimeout  = 20 * time.Second
	shownBytes   = 4 << 10
)

// Process is a running program and the children in its process group.
type Process struct {
	t      T
	name   string
	pid    int
	output output
	done   chan struct{}
	err    error // of Wait; set before done is closed
}

// Start runs cmd in a process group of its own and stops it at cleanup. It captures the
// output that cmd does not send elsewhere, and logs the end of it if the test fails.
func Start(t T, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, name: filepath.Base(cmd.Path), done: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.output
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &p.output
	}
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Setpgid = true
	endWithParent(cmd.SysProcAttr)
	// Children that outlive the program keep its output open.
	cmd.WaitDelay = time.Second
	if err := cmd.Start(); err != nil {
		t.Fatalf("starting %s: %v", p.name, err)
	}
	p.pid = cmd.Process.Pid
	go func() {
		p.err = cmd.Wait()
		_ = syscall.Kill(-p.pid, syscall.SIGKILL)
		close(p.done)
	}()
	t.Cleanup(func() {
		p.Stop()
		if test, ok := t.(interface{ Failed() bool }); ok && test.Failed() {
			if out := p.Output(); out != "" {
				t.Logf("output of %s:\n%s", p.name, out[max(0, len(out)-shownBytes):])
			}
		}
	})
	return p
}

// PID returns the id of the process, which is also that of its group.
func (p *Process) PID() int { return p.pid }

// Output returns what the program has written so far.
func (p *Process) Output() string { return p.output.String() }

// Exited reports whether the program has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Wait waits until the program ends, and returns nil if its exit status was 0.
func (p *Process) Wait() error {
	<-p.done
	return p.err
}

// Stop sends SIGTERM and waits for the end, killing a program that does not comply.
func (p *Process) Stop() {
	if p.Exited() {
		return
	}
	_ = syscall.Kill(p.pid, syscall.SIGTERM)
	select {
	case <-p.done:
	case <-time.After(stopTimeout):
		p.t.Logf("%s ignored SIGTERM for %v; killing it", p.name, stopTimeout)
		p.Kill()
	}
}

// Kill sends SIGKILL to the whole group and waits for the end.
func (p *Process) Kill() {
	if !p.Exited() {
		_ = syscall.Kill(-p.pid, syscall.SIGKILL)
		<-p.done
	}
}

// WaitTCP waits until addr accepts connections.
func (p *Process) WaitTCP(addr string) {
	p.t.Helper()
	p.WaitUntil("listen on "+addr, func() bool { return accepts("tcp", addr) })
}

// WaitUnix waits until the unix socket at path accepts connections.
func (p *Process) WaitUnix(path string) {
	p.t.Helper()
	p.WaitUntil("listen on "+path, func() bool { return accepts("unix", path) })
}

// WaitUntil waits until ready reports true, and fails as soon as the program ends instead.
// The goal completes the sentence "nginx did not …".
func (p *Process) WaitUntil(goal string, ready func() bool) {
	p.t.Helper()
	timeout := time.After(startTimeout)
	for !ready() {
		select {
		case <-p.done:
			p.t.Fatalf("%s did not %s: it ended (%v):\n%s", p.name, goal, p.err, p.Output())
		case <-timeout:
			p.t.Fatalf("%s did not %s within %v:\n%s", p.name, goal, startTimeout, p.Output())
		case <-time.After(20 * time.Millisecond):
		}
	}
}

func accepts(network, addr string) bool {
	conn, err := net.DialTimeout(network, addr, time.Second)
	if err != nil {
		return false
	}
	_ = conn.Close()
	return true
}

// output is a buffer that can be read while the program writes to it.
type output struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (o *output) Write(b []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buf.Write(b)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buf.String()
}
