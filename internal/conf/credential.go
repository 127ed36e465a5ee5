package conf

import (
	"os"
	"path/filepath"
)

// credentialPrefix starts the path of a file that systemd's LoadCredential provides.
const credentialPrefix = "$CREDENTIALS_DIRECTORY/"

// credential finds the file of a credential. A command that runs outside the unit has
// no such folder, so it looks where units load credentials from, and then at the
// running unit's copy, which is the only readable form of an encrypted one.
func (c *Checker) credential(name string) string {
	if dir := os.Getenv("CREDENTIALS_DIRECTORY"); dir != "" {
		return filepath.Join(dir, name)
	}
	for _, dir := range []string{c.dir, "/etc/credstore", "/run/credentials/" + filepath.Base(os.Args[0]) + ".service"} {
		if _, err := os.Stat(filepath.Join(dir, name)); err == nil {
			return filepath.Join(dir, name)
		}
	}
	return filepath.Join(c.dir, name)
}
