package lab

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/ipasso/ipasso/internal/lab/proc"
)

const diskSize = 8 << 20

// Disk is a small file system that can be filled. It is a tmpfs in a mount namespace
// of its own, which needs no privilege and ends with the test.
type Disk struct {
	dir    string
	holder *proc.Process
}

// NewDisk mounts a disk.
func NewDisk(t proc.T) *Disk {
	t.Helper()
	unshare := proc.Need(t, "unshare")
	if exec.Command(unshare, "-Urm", "true").Run() != nil {
		proc.Missing(t, "support for unprivileged user namespaces")
	}
	d := &Disk{dir: proc.Dir(t)}
	script := fmt.Sprintf(`mount -t tmpfs -o size=%d lab "$0" && echo mounted && exec sleep 3600`, diskSize)
	d.holder = proc.Start(t, exec.Command(unshare, "-Urm", "sh", "-c", script, d.dir))
	d.holder.WaitUntil("mount a tmpfs", func() bool { return strings.HasPrefix(d.holder.Output(), "mounted") })
	return d
}

// launcher returns the words that run a program where it sees the disk.
func (d *Disk) launcher(t proc.T) []string {
	return []string{proc.Need(t, "nsenter"), "--user", "--mount", "--preserve-credentials", fmt.Sprint("--target=", d.holder.PID())}
}

func (d *Disk) filler() string {
	return filepath.Join(fmt.Sprintf("/proc/%d/root", d.holder.PID()), d.dir, "filler")
}

// Fill takes all free space.
func (d *Disk) Fill(t proc.T) {
	t.Helper()
	if err := os.WriteFile(d.filler(), make([]byte, diskSize), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("filling the disk ended with %v", err)
	}
}

// Free undoes Fill.
func (d *Disk) Free(t proc.T) {
	t.Helper()
	if err := os.Remove(d.filler()); err != nil {
		t.Fatalf("%v", err)
	}
}
