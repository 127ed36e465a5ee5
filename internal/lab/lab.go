// Package lab runs ipasso as an operator would, for tests and for trying by hand: the
// real programs behind real proxies, each from a temporary folder on loopback.
package lab

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/ipasso/ipasso/internal/lab/proc"
)

// The names of every lab. Browsers and curl take *.localhost for loopback by themselves.
const (
	Domain    = "ipasso.localhost"
	LoginHost = "sso." + Domain
	Realm     = "IPASSO.TEST"
)

// Programs holds the paths of the two binaries.
type Programs struct{ Server, Agent string }

// Build compiles both programs, with the race detector if this process has it.
func Build(t proc.T) Programs {
	t.Helper()
	dir := proc.Dir(t)
	const cmds = "github.com/ipasso/ipasso/cmd/"
	run(t, exec.Command(proc.Need(t, "go"), "build", "-buildvcs=false", "-race="+strconv.FormatBool(race),
		"-ldflags=-w", "-o", dir+"/", cmds+"ipasso", cmds+"ipasso-rpxagentd"))
	return Programs{Server: filepath.Join(dir, "ipasso"), Agent: filepath.Join(dir, "ipasso-rpxagentd")}
}

// command prepares one of our programs: a data race ends it, and a normal exit does
// not linger for the detector's usual second.
func command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Env = append(os.Environ(), "GORACE=halt_on_error=1 atexit_sleep_ms=0")
	return cmd
}

// run returns the standard output of a command that must succeed.
func run(t proc.T, cmd *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", strings.Join(cmd.Args, " "), err, out, &stderr)
	}
	return string(out)
}

// write makes a file that servers can read after they give up root, and returns its path.
func write(t proc.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatalf("%v", err)
	}
	if err := os.Chmod(path, 0o644); err != nil {
		t.Fatalf("%v", err)
	}
	return path
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

func origin(host string, port int) string { return "https://" + host + ":" + strconv.Itoa(port) }

// nobody is the user and group of a server's workers when the lab runs as root.
const nobody = "65534"
