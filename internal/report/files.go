package report

import (
	"io/fs"
	"os"
	"path/filepath"
)

// Permissions judges what every user of this machine may do with a config and with
// the secrets that it names. Files that are absent are for other checks.
func (r *Report) Permissions(config string, secrets ...string) {
	const subject = "permissions"
	sound := true
	for i, path := range append([]string{config}, secrets...) {
		switch mode := worldMode(path); {
		case mode&0o002 != 0:
			r.Fail(subject, "every user can change %s; run chmod o-w on it", path)
		case mode&0o004 != 0 && i > 0:
			r.Warn(subject, "every user can read the secret in %s; run chmod o-rwx on it", path)
		default:
			continue
		}
		sound = false
	}
	if sound {
		r.OK(subject, "no secret is open to all users, nor can they change the config")
	}
}

// worldMode is a file's mode, or none if a folder above it shuts others out.
func worldMode(path string) fs.FileMode {
	path, err := filepath.EvalSymlinks(path)
	if err == nil {
		path, err = filepath.Abs(path)
	}
	file, absent := os.Stat(path)
	if err != nil || absent != nil || !file.Mode().IsRegular() {
		return 0
	}
	for path != filepath.Dir(path) {
		path = filepath.Dir(path)
		if dir, err := os.Stat(path); err == nil && dir.Mode()&0o001 == 0 {
			return 0
		}
	}
	return file.Mode().Perm()
}
