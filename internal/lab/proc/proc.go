// Package proc runs real servers for tests: it finds their programs, gives them a
// folder and a loopback port, and ends them again.
package proc

import (
	"os"
	"os/exec"
	"path/filepath"
)

// T is the part of *testing.T that the lab needs, so that it also runs outside a test.
// Fatalf and Skipf do not return. If the value also has Failed() bool, the output of
// its processes is logged when that reports true.
type T interface {
	Helper()
	Logf(format string, args ...any)
	Fatalf(format string, args ...any)
	Skipf(format string, args ...any)
	Cleanup(func())
}

// Need returns the path of a program, or of the first alternative name that exists.
// Without one it skips the test, or fails it when CI=true.
func Need(t T, program string, alternatives ...string) string {
	t.Helper()
	for _, name := range append([]string{program}, alternatives...) {
		// Servers live in sbin, which is not on an ordinary user's PATH.
		for _, dir := range []string{"", "/usr/local/sbin", "/usr/sbin", "/sbin"} {
			if path, err := exec.LookPath(filepath.Join(dir, name)); err == nil {
				return path
			}
		}
	}
	Missing(t, program)
	return ""
}

// Missing skips the test for want of something, or fails it when CI=true.
func Missing(t T, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s is not installed, and with CI=true nothing may be skipped", what)
	}
	t.Skipf("%s is not installed", what)
}

// Dir returns a new folder that is removed at cleanup. Its path is short enough for
// unix sockets, and servers that give up root can still reach files in it.
func Dir(t T) string {
	t.Helper()
	base := os.TempDir()
	if len(base) > 30 {
		base = "/tmp"
	}
	dir, err := os.MkdirTemp(base, "ipasso")
	if err != nil {
		t.Fatalf("making a temporary folder: %v", err)
	}
	t.Cleanup(func() {
		if err := os.RemoveAll(dir); err != nil {
			t.Logf("removing a temporary folder: %v", err)
		}
	})
	if err := os.Chmod(dir, 0o711); err != nil {
		t.Fatalf("opening up a temporary folder: %v", err)
	}
	return dir
}
